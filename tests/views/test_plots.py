import io
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import jaxdag
from jaxdag import plot
from jaxdag.answers.consensus import SURE
from jaxdag.api.graph_posterior import ExactPosterior
from tests.builders import correlated_study, graph, posterior_of, quietly
from tests.views.posteriors import NAMES, certain_of_truth, every_support, split, weather, with_flip, with_hub

plt = pytest.importorskip("matplotlib.pyplot")
plt.switch_backend("agg")

OF_POSTERIOR = [plot.network, plot.consensus, plot.edge_matrix, plot.precedence, plot.positions, plot.traces]
OF_COMPARISON = [plot.edge_counts, plot.differences, plot.group_differences]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def texts(artists):
    return [artist.get_text() for artist in artists]


def drawn(ax):
    """Each drawn line as "a → b" or, without an arrowhead, "a – b", and whether it is solid."""
    boxes = {text.get_text(): box.get_bbox() for text, box in zip(ax.texts, ax.patches, strict=True)}

    def name_at(point):
        (name,) = (name for name, box in boxes.items() if box.padded(6, 0).contains(*point))
        return name

    lines, heads = ax.collections
    tips = np.reshape([path.vertices[0] for path in heads.get_paths()], (-1, 2))
    signs = ["→" if (np.abs(tips - line[-1]) <= [6, 1e-9]).all(axis=1).any() else "–" for line in lines.get_segments()]
    return {
        f"{name_at(line[0])} {sign} {name_at(line[-1])}": dashes is None
        for line, sign, (_, dashes) in zip(lines.get_segments(), signs, lines.get_linestyle(), strict=False)
    }


def arrows(ax):
    return {tuple(link.split(" → ")) for link in drawn(ax) if "→" in link}


@pytest.mark.parametrize(
    ("dataset", "threshold", "links"),
    [
        ("north", 0.25, {"rain → wet", "wet → slip", "sun – dry"}),
        ("north", 0.9, {"rain → wet", "sun – dry"}),
        ("south", 0.5, {"rain → wet", "wet → slip", "rain → slip"}),
    ],
)
def test_a_dataset_shows_its_links_whichever_way_they_point(dataset, threshold, links):
    assert set(drawn(plot.network(weather(), dataset, threshold=threshold))) == links


@pytest.mark.parametrize(("forwards", "backwards"), [(49, 41), (92, 8), (95, 5)])
def test_one_rule_decides_whether_a_direction_is_drawn(forwards, backwards):
    posterior, sure = split(forwards, backwards), forwards / (forwards + backwards) >= SURE
    assert (posterior.consensus()["support"] != "open").tolist() == [sure]
    for ax in (plot.network(posterior), plot.consensus(posterior), plot.network(posterior, truth=[("x0", "x1")])):
        assert list(drawn(ax)) == ["x0 → x1" if sure else "x0 – x1"]


def test_the_consensus_and_each_dataset_keep_every_doubt_visible():
    posterior = every_support()
    solid = {"rain → wet": True, "rain → slip": False, "wet → slip": False}
    assert drawn(plot.network(posterior, "south")) == solid
    ax = plot.consensus(posterior)
    assert drawn(ax) == solid | {"sun – dry": True}
    labels = [f"direction {word}" for word in ("corroborated", "unconfirmed", "contradicted", "open")]
    assert texts(ax.get_legend().texts) == ["positive", *labels]
    assert set(drawn(plot.consensus(posterior, threshold=0.6, around="slip"))) == {"wet → slip"}


def test_panels_share_one_layout_and_miss_no_link():
    posterior = certain_of_truth(40, 4, common=12, private=12)
    _, axes = plt.subplots(2, 2, figsize=(16, 12), layout="constrained")
    places = []
    for dataset, ax in zip(posterior.datasets, axes.flat, strict=True):
        plot.network(posterior, dataset, ax=ax)
        places.append({text.get_text(): text.get_position() for text in ax.texts})
        edges = posterior.edges().query("dataset == @dataset")
        assert arrows(ax) == set(zip(edges["source"], edges["target"], strict=True))
    assert places == places[:1] * 4


def test_the_default_network_is_the_mean_and_can_be_narrowed():
    assert arrows(plot.network(weather(), threshold=0.6)) == {("rain", "wet"), ("wet", "slip")}
    assert arrows(plot.network(weather(), around="slip")) == {("rain", "slip"), ("wet", "slip")}


@pytest.mark.parametrize("draw", [plot.network, plot.consensus, plot.edge_matrix])
def test_the_title_says_when_the_run_did_not_converge(draw):
    assert "converged" not in draw(weather()).get_title()
    assert "not converged" in draw(weather(problems=["Islands disagree."])).get_title()


TRUTH = [("rain", "wet"), ("slip", "wet"), ("sun", "dry"), ("idle", "dry")]


@pytest.mark.parametrize(
    "truth",
    [
        TRUTH,
        pd.DataFrame(TRUTH, columns=["source", "target"]),
        graph(6, *[tuple(map(NAMES.index, edge)) for edge in TRUTH]),
    ],
)
def test_edges_are_counted_against_a_known_graph(truth):
    ax = plot.network(weather(), "south", truth=truth)
    assert texts(ax.get_legend().texts) == ["1 found", "1 not in the truth", "1 reversed", "2 missed"]
    assert ("wet", "slip") in arrows(ax)
    assert texts(plot.network(weather(), "north", truth=truth).get_legend().texts)[1] == "1 found, direction open"


def test_a_known_graph_may_have_a_cycle():
    ax = plot.network(weather(), "south", truth=[("rain", "wet"), ("wet", "sun"), ("sun", "rain")])
    assert ("sun", "rain") in arrows(ax)


def test_names_stay_legible_and_apart_among_200_variables():
    ax = plot.network(certain_of_truth(200, 1))
    ax.figure.draw_without_rendering()
    assert min(text.get_size() for text in ax.texts) >= 6
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) > 120
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    for text, patch in zip(boxes, ax.patches, strict=True):
        assert patch.get_window_extent().x0 < text.x0 < text.x1 < patch.get_window_extent().x1


def test_axes_too_small_for_the_names_give_a_warning():
    with pytest.warns(jaxdag.JaxdagWarning, match="larger axes"):
        plot.network(weather(), ax=plt.subplots(figsize=(1, 1))[1])


@pytest.mark.parametrize("draw", [plot.edge_matrix, plot.positions])
def test_tick_labels_stay_apart_among_200_variables(draw):
    ax = draw(certain_of_truth(200, 1))
    ax.figure.draw_without_rendering()
    assert not any(a.overlaps(b) for a, b in combinations([x.get_window_extent() for x in ax.get_yticklabels()], 2))


def test_heat_maps_put_each_value_under_its_names():
    posterior = weather()
    for ax, values in (
        (plot.edge_matrix(posterior, "north"), posterior.edge_probs[0]),
        (plot.edge_matrix(posterior), posterior.edge_probs.mean(axis=0)),
        (plot.precedence(posterior), posterior.precedence),
    ):
        names = texts(ax.get_yticklabels())
        assert names == texts(ax.get_xticklabels()) == ["idle", "rain", "wet", "slip", "sun", "dry"]
        expected = pd.DataFrame(values, NAMES, NAMES).loc[names, names]
        np.testing.assert_allclose(ax.images[0].get_array().filled(0), expected)


def test_positions_show_means_and_ranges():
    ax = plot.positions(weather())
    np.testing.assert_allclose(ax.lines[0].get_xdata(), [1, 2, 3, 4, 5.4, 5.6])
    assert ax.collections[0].get_segments()[4][:, 0].tolist() == [5, 6]


def test_traces_set_apart_an_island_that_is_behind():
    ax = plot.traces(weather(counted=[False, True]))
    assert [(line.get_linestyle(), line.get_ydata().tolist()) for line in ax.lines] == [
        ("-", [-4, -3, -2, -1, 0]),
        ("--", [-9, -8, -7, -6, -5]),
    ]
    assert plot.traces(weather(), "sun").lines[1].get_ydata().tolist() == [5, 6, 6, 6, 6]


def test_group_plots_show_the_comparison():
    comparison = with_hub().compare("status", reference="control")
    ax = plot.group_differences(comparison, top=3)
    assert texts(ax.get_yticklabels())[0] == "x0"
    assert [bar.get_width() for bar in ax.patches] == [4, 1, 1]
    assert "case − control" in ax.get_xlabel()
    assert [set(line.get_ydata()) for line in plot.edge_counts(comparison).lines] == [{1}, {5}]


def test_differences_are_the_rows_of_links_with_their_intervals():
    comparison = with_flip().compare("status", reference="control")
    ax, links = plot.differences(comparison), comparison.links
    assert texts(ax.get_yticklabels()) == ["x0 – x1", "x2 – x3"]
    assert texts(ax.get_legend().texts) == ["beyond chance (q ≤ 0.05)", "could be chance"]
    assert [line.get_xdata()[0] for line in ax.lines[:2]] == links["difference"].tolist()
    assert links["difference"][0] == pytest.approx(-1, abs=0.1)
    intervals = [bars.get_segments()[0][:, 0] for bars in ax.collections]
    np.testing.assert_allclose(intervals, links[["difference_lower", "difference_upper"]])
    few = quietly(with_flip(2).compare, "status")
    assert texts(plot.differences(few).get_legend().texts) == ["too few datasets to test"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("draw", OF_POSTERIOR + OF_COMPARISON)
def test_newlines_and_emoji_give_no_warning(draw):
    names = ["two\nlines", "🧬 遺伝子", "tab\tα"]
    posterior = posterior_of(correlated_study(names, names), [[graph(3, (0, 1), (1, 2))] * 3])
    comparison = quietly(posterior.compare, dict(zip(names, names[:2] + names[:1], strict=True)))
    given = [comparison] if draw in OF_COMPARISON else [posterior] + [names[1]] * (draw in (plot.network, plot.traces))
    draw(*given).figure.savefig(io.BytesIO(), format="png", dpi=20)


@pytest.mark.parametrize("draw", OF_COMPARISON)
def test_group_plots_carry_the_warning_about_sample_size(draw):
    assert "sample size" not in str(texts(draw(with_hub().compare("status")).texts))
    assert "sample size" in draw(quietly(with_hub([100] * 6 + [400] * 6).compare, "status")).texts[0].get_text()


@pytest.mark.parametrize("draw", OF_POSTERIOR + OF_COMPARISON)
def test_names_are_drawn_as_typed_in_the_callers_axes(draw):
    names = ["$x_{$", r"$\nonsense$", "_$x_{$"]
    posterior = posterior_of(correlated_study(names, names), [[graph(3, (0, 1), (1, 2))] * 3])
    comparison = quietly(posterior.compare, dict(zip(names, names[1:] + names[1:2], strict=True)))
    given = [comparison] if draw in OF_COMPARISON else [posterior]
    given += [names[0]] * (draw in (plot.network, plot.edge_matrix, plot.traces))
    settings = dict(plt.rcParams)
    figure, ax = plt.subplots()
    assert draw(*given, ax=ax) is ax
    assert len(plt.get_fignums()) == 1
    assert dict(plt.rcParams) == settings
    page = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(page, format="svg")
    assert "$x_{$" in page.getvalue()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("draw", OF_POSTERIOR)
def test_one_variable_with_one_draw_can_be_plotted(draw):
    ax = draw(posterior_of(correlated_study(1), [[graph(1)]]))
    ax.figure.draw_without_rendering()
    assert ax.has_data() or "No link" in ax.texts[0].get_text()


def test_an_exact_posterior_has_networks_but_no_draws():
    sampled = weather()
    exact = ExactPosterior(sampled._model, sampled._run.families, sampled.precedence, 0.0)
    assert arrows(plot.network(exact, "north")) == {("rain", "wet")}
    assert texts(plot.precedence(exact).get_xticklabels()) == texts(plot.precedence(sampled).get_xticklabels())
    with pytest.raises(TypeError, match="draws"):
        plot.traces(exact)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: plot.network(weather(), "nort"), jaxdag.DataError, "Did you mean 'north'"),
        (lambda: plot.network(weather(), threshold=50), ValueError, "between 0 and 1"),
        (lambda: plot.network(weather(), truth=[("rain", "wett")]), jaxdag.DataError, "Did you mean 'wet'"),
        (lambda: plot.network(weather(), truth=np.zeros((2, 6, 6))), jaxdag.DataError, r"shape \(6, 6\)"),
        (lambda: plot.network(weather(), truth=pd.DataFrame({"from": []})), jaxdag.DataError, "'source' and 'target'"),
        (lambda: plot.edge_counts(weather()), TypeError, "compare"),
        (lambda: plot.group_differences(with_hub().compare("status"), top=0), ValueError, "at least 1"),
    ],
)
def test_bad_arguments_are_refused_before_a_figure_is_made(call, error, message):
    with pytest.raises(error, match=message):
        call()
    assert not plt.get_fignums()


@pytest.mark.parametrize("draw", OF_POSTERIOR)
def test_without_matplotlib_the_error_names_the_extra(draw, monkeypatch):
    for module in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="plot"):
        draw(weather())

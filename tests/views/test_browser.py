"""The report in headless Chromium. Every test also fails on a console message, a dialog or a request."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import jaxdag
from benchmarks.views.browser import chromium, find_chromium
from jaxdag.findings import Finding
from jaxdag.views.looks import VERMILLION
from tests.builders import HOSTILE, correlated_study, graph, hostile_posterior, posterior_of, quietly
from tests.views.posteriors import (
    NAMES,
    certain_of_truth,
    every_support,
    moved,
    split,
    weather,
    with_conflict,
    with_experiment,
    with_flip,
)

pytest.importorskip("playwright")
pytestmark = pytest.mark.skipif(find_chromium() is None, reason="Chromium is not on PATH")

WIDTHS = (1280, 390)


@pytest.fixture(scope="module")
def tab():
    """One page for all tests, and what it complained of."""
    with chromium() as browser:
        page, events = browser.new_page(), []
        page.set_default_timeout(15_000)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: events.append(what))
        local = ("file:", "data:", "blob:")
        page.on("request", lambda request: None if request.url.startswith(local) else events.append(request.url))
        yield page, events


@pytest.fixture
def show(tab, tmp_path):
    (page, events), path = tab, tmp_path / "report.html"

    def open_report(posterior, width=1280, **options):
        quietly(posterior.report, path, **options)
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(path.as_uri())
        return page

    events.clear()
    yield open_report
    assert not events


def links(page, which=":not(.lacked)"):
    return {title.split(":")[0] for title in page.locator(f".link{which} title").all_text_contents()}


def nodes(page):
    """Where each variable is on the page."""
    place = "(n, at = n.getBoundingClientRect()) => [n.querySelector('title').textContent, [at.x, at.y + scrollY]]"
    return dict(page.eval_on_selector_all(".node", f"all => all.map(n => ({place})(n))"))


def rows(page, table="edges"):
    cells = "rs => rs.map(r => [...r.cells].map(c => c.textContent))"
    return page.eval_on_selector_all(f"#{table}-table tbody tr", cells)


def saved(page, button):
    with page.expect_download() as download:
        page.click(button)
    return Path(download.value.path())


def assert_nothing_is_out_of_sight(page, width):
    page.evaluate("document.querySelectorAll('details').forEach(details => { details.open = true })")
    edges = page.eval_on_selector_all("td, th, figure, .plain", "all => all.map(e => e.getBoundingClientRect().right)")
    assert max(edges) <= width
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize(
    ("posterior", "tone", "headline"),
    [
        (weather, "good", "Found 4 links, 3 with a direction you can trust."),
        (lambda: split(49, 41), "caution", "Found 1 link, but no direction you can trust."),
        (lambda: weather(findings=[Finding("outliers", "warning", "Some.")]), "caution", "Use this answer with care"),
        (with_conflict, "bad", "Do not rely on this answer: conflict."),
    ],
)
def test_the_verdict_has_the_colour_of_its_headline(show, posterior, tone, headline):
    first = show(posterior(), 390).locator(".findings > li").first
    assert first.locator("strong").inner_text().startswith(headline)
    red, green, _ = map(
        int, first.locator(".sign").evaluate("s => getComputedStyle(s).backgroundColor")[4:-1].split(",")
    )
    assert tone == ("good" if green > red else "caution" if green > red / 2 else "bad")


def test_a_dataset_in_conflict_is_listed_first(show):
    page = show(with_conflict())
    assert rows(page, "datasets") == [
        ["south", "100", "3", "41.00", "yes", "wet → rain"],
        ["north", "100", "2", "0.50", "no", ""],
    ]
    assert "(in doubt: conflict)" in saved(page, "[data-svg=network]").read_text("utf-8")


def test_each_kind_of_support_looks_different_even_without_colour(show):
    def look(support):
        (link,) = page.locator(f".link.{support}").all()
        return link.locator(".line").evaluate("line => getComputedStyle(line).strokeDasharray"), link.locator(
            ".head"
        ).count()

    page = show(every_support())
    looks = {support: look(support) for support in ("corroborated", "unconfirmed", "contradicted", "open")}
    assert len(set(looks.values())) == 4
    assert (looks["corroborated"], looks["open"]) == (("none", 1), ("none", 0))
    page.select_option("#dataset", label="south")
    assert look("contradicted") == looks["contradicted"]
    assert ["rain → slip", "contradicted"] in [row[:2] for row in rows(page)]


def test_a_link_that_is_split_between_its_directions_is_drawn_and_listed_without_one(show):
    page = show(split(49, 41))
    assert links(page) == {"x0 – x1"}
    assert rows(page)[0][:4] == ["x0 – x1", "open", "0.90", "0.54"]


@pytest.mark.parametrize("width", WIDTHS)
def test_variables_stay_where_they_are_and_a_datasets_own_links_are_marked(show, width):
    posterior = certain_of_truth(30, 3, common=22, private=5)
    page, edges = show(posterior, width), posterior.edges()
    names = edges["source"] + " → " + edges["target"]
    usual, places = set(names[names.duplicated()]), nodes(page)
    assert links(page) == usual
    for dataset in posterior.datasets:
        page.select_option("#dataset", label=dataset)
        own, now = set(names[edges["dataset"] == dataset]), nodes(page)
        assert (links(page), links(page, ".added"), links(page, ".lacked")) == (own, own - usual, usual - own)
        places = now | places
        np.testing.assert_allclose(list(now.values()), [places[name] for name in now], atol=0.1)
    assert page.locator(".node rect").first.bounding_box()["height"] >= 15
    assert_nothing_is_out_of_sight(page, width)


def test_the_picker_and_the_slider_drive_the_network_and_the_table(show):
    page = show(weather())
    assert links(page) == {"rain → wet", "rain → slip", "wet → slip", "sun – dry"}
    assert len(rows(page)) == 5
    page.select_option("#dataset", label="north")
    assert links(page, ".lacked") == {"rain → slip", "wet → slip"}
    assert "adds 0 and lacks 2" in page.inner_text("#network-title")
    assert "slip, idle" in page.inner_text("#unlinked")
    for threshold, weak in ((0.3, {"wet → slip"}), (0.35, set()), (1, set())):
        page.fill("#threshold", str(threshold))
        assert links(page) == {row[0] for row in rows(page)} == {"rain → wet", "sun – dry", *weak}
    page.select_option("#edges-dataset", label="south")
    assert [row[-1] for row in rows(page)] == ["south"] * 3


def test_the_tables_give_the_figures_of_the_library(show):
    posterior = weather()
    page = show(posterior)
    page.fill("#edges-search", "sun")
    edge = posterior.edges().query("source == 'sun'").iloc[0]
    interval = f"{edge.weight_lower:.3f} to {edge.weight_upper:.3f}"
    assert rows(page) == [["sun – dry", "open", "1.00", "0.60", f"{edge.weight:.3f}", interval, "1", "north"]]
    page.select_option("#effects-dataset", label="south")
    page.fill("#effects-search", "rain slip")
    effect = posterior.effects("rain", "slip").query("dataset == 'south'").iloc[0]
    interval = f"{effect['lower']:.3f} to {effect['upper']:.3f}"
    assert rows(page, "effects") == [["rain → slip", "1.00", f"{effect['mean']:.3f}", interval]]
    table = pd.read_csv(saved(page, "#consensus-csv"))
    pd.testing.assert_frame_equal(table, posterior.consensus(), check_dtype=False, rtol=1e-4)


def test_a_table_is_sorted_paged_saved_and_printed_whole(show):
    posterior = certain_of_truth(30, 1, edge_prob=0.1)
    edges, page = posterior.edges().sort_values("weight", ascending=False), show(posterior)
    names = (edges["source"] + " → " + edges["target"]).tolist()
    page.click("#edges-table th[data-keys=weight]")
    seen = rows(page)
    while page.is_enabled("#edges-next"):
        page.click("#edges-next")
        seen += rows(page)
    assert [row[0] for row in seen] == names
    assert len(seen) > 30
    page.click("#edges-all")
    assert rows(page) == seen
    page.click("#edges-all")
    np.testing.assert_allclose(pd.read_csv(saved(page, "#edges-csv"))["weight"], edges["weight"], rtol=1e-4)

    page.evaluate(
        "addEventListener('beforeprint', () => { window.printed = byId('edges-table').tBodies[0].rows.length })"
    )
    page.pdf(page_ranges="1")
    assert page.evaluate("printed") == len(names) > len(rows(page))

    page.fill("#edges-search", "X1")
    assert len(pd.read_csv(saved(page, "#edges-csv"))) == len(edges.query("source == 'x1' or target == 'x1'")) > 0


def test_every_table_and_picture_can_be_saved(show):
    image = pytest.importorskip("PIL.Image")
    page = show(weather(study=moved(NAMES)), groups={"d0": "a", "d1": "b"})
    assert page.locator("table").count() == page.locator("button", has_text="Save CSV").count()
    assert saved(page, "[data-facts=convergence]").read_text("utf-8-sig").startswith("Converged,yes")
    page.click("#groups summary")
    keys = {
        "network": "direction open",
        "differences": "too few datasets to test",
        "counts": "a",
        "changes": "level",
        "ordering": "95% range",
        "traces": "counted",
    }
    assert page.locator("figure").count() == len(keys)
    for name, entry in keys.items():
        picture = ElementTree.parse(saved(page, f"[data-svg={name}]")).getroot()
        assert {entry, page.text_content(f"#{name}-title")} <= {text.text for text in picture.findall(".//{*}text")}
    pixels = np.array(image.open(saved(page, "[data-png=network]")).convert("RGB"), int)
    assert pixels.shape[1] > 1500
    assert (pixels[..., 2] - pixels[..., 0] > 100).sum() > 1000  # the blue of the links


def test_a_search_finds_a_link_or_says_that_there_is_none(show):
    page = show(weather(study=correlated_study(["rain fall", "HLA-A", "slip", "sun", "dry", "idle"], 2)))
    for text in ("rain fall → HLA-A", "hla-a->rain fall", "rain fall, HLA-A", "rain fall - HLA-A", "fall hla"):
        for table in ("consensus", "edges"):
            page.fill(f"#{table}-search", text)
            assert {row[0] for row in rows(page, table)} == {"rain fall → HLA-A"}
    page.fill("#consensus-search", "sun → slip")
    assert page.inner_text("#consensus-caption") == "No link with share ≥ 0.50 matches “sun → slip”."
    page.fill("#consensus-share", "0.9")
    page.fill("#consensus-search", "sun")
    assert "Lower the threshold to see 1 more" in page.inner_text("#consensus-caption")

    page.fill("#variable", "hla-a")
    assert links(page) == {"rain fall → HLA-A"}
    page.fill("#variable", "hla")
    assert not links(page) and not page.inner_text("#figures")
    assert page.inner_text("#network-advice") == "There is no variable “hla”. Did you mean HLA-A?"


def test_a_variable_is_chosen_by_mouse_or_keyboard_and_shows_its_figures(show):
    page = show(weather())
    page.locator(".node", has_text="slip").click()
    assert links(page) == {"rain → slip", "wet → slip"}
    page.click("#whole")
    page.focus("[data-png=network]")
    page.keyboard.press("Tab")
    assert page.locator(".node:focus title").text_content() == "rain"
    page.keyboard.press("Enter")
    assert links(page) == {"rain → wet", "rain → slip"}
    assert "rain → wet: share 1.00; direction corroborated" in page.inner_text("#figures")
    page.keyboard.press("Enter")
    assert len(links(page)) == 4
    page.locator(".link.open").dispatch_event("click")
    assert page.inner_text("#figures").startswith("sun – dry: share 0.50; direction open (0.60 this way)")


@pytest.mark.parametrize("width", WIDTHS)
def test_a_real_difference_is_legible_beside_a_long_name(show, width):
    long = "ENSG" + "0" * 120
    posterior = with_flip(names=[long, "b", "c", "d"])
    comparison = posterior.compare("status", reference="control")
    page = show(posterior, width, groups=comparison)
    assert "The groups differ in 1 link." in page.locator(".findings strong").first.inner_text()
    first, second = rows(page, "links")
    assert (first[0], second[0]) == (f"{long} – b", "c – d")
    figures = [float(first[at].replace("−", "-")) for at in (1, 2, 3, 5, 6)]
    assert figures == pytest.approx(comparison.links.iloc[0, 2:7].tolist(), rel=0.05)
    assert page.locator("#links-table tr.marked").count() == 1
    assert_nothing_is_out_of_sight(page, width)
    page.fill("#links-search", "d → c")
    assert rows(page, "links") == [second]
    assert page.locator("#differences-picture circle").count() == 2


def test_names_stay_text(show):
    page = show(hostile_posterior(), 360, groups=HOSTILE[0])
    assert HOSTILE[0] in nodes(page)
    table = pd.read_csv(saved(page, "#consensus-csv"), keep_default_na=False)
    assert table["source"][:3].tolist() == [HOSTILE[0], f"'{HOSTILE[1]}", HOSTILE[2]]
    assert ElementTree.parse(saved(page, "[data-svg=network]")).find(".//{*}img") is None
    page.fill("#edges-search", HOSTILE[0])
    assert rows(page)[0][0] == f"{HOSTILE[0]} → {HOSTILE[1]}"
    page.fill("#variable", HOSTILE[0])
    assert len(links(page)) == 1
    for section in ("verdict", "network", "ordering", "diagnostics", "groups", "settings"):
        assert HOSTILE[0] in page.text_content(f"#{section}")
    assert page.locator("img").count() == 0
    assert page.locator("script").count() == 2
    assert_nothing_is_out_of_sight(page, 360)


def test_300_variables_open_on_the_best_connected(show):
    posterior = certain_of_truth(300, 1, edge_prob=0.01)
    edges, page = posterior.edges(), show(posterior)
    assert len(links(page)) == edges[["source", "target"]].stack().value_counts().max()
    page.click("#whole")
    assert len(links(page)) == len(edges)
    assert page.locator(".node rect").first.bounding_box()["height"] >= 15
    assert_nothing_is_out_of_sight(page, 1280)


def test_a_direction_that_was_given_has_a_look_of_its_own(show):
    page = show(weather(knowledge=jaxdag.Knowledge([["rain"], ["wet"]])))
    assert links(page, ".given") == {"rain → wet"}
    assert "direction given by you" in page.text_content("#network-legend")
    assert "The data did not test it" in page.inner_text("#network")


def test_an_empty_network_says_what_to_do(show):
    page = show(posterior_of(correlated_study(1), [[graph(1)]]))
    assert "Lower the threshold" in page.inner_text("#network")
    assert not page.is_visible("#dataset")
    assert page.is_disabled("[data-svg=network]")


@pytest.mark.parametrize("width", WIDTHS)
def test_an_experiment_shows_what_moved_and_whose_mechanism_changed(show, width):
    page = show(with_experiment(), width)
    unexpected, expected, _ = rows(page, "shifts")
    assert (unexpected[:4], unexpected[-1]) == (["x0 → x2", "d1", "0.00", "−3.00"], "yes")
    assert (expected[0], expected[3], expected[-1]) == ("x0 → x1", "1.00", "no")
    assert float(expected[2]) == pytest.approx(1, abs=0.1)
    assert page.locator("#shifts-table tr.marked").count() == 1
    assert {tuple(row[:4]) for row in rows(page, "changes")} == {
        ("x0", "d1", "level", "2.00"),
        ("x2", "d1", "level", "−3.00"),
    }
    assert_nothing_is_out_of_sight(page, width)
    page.fill("#changes-search", "x2")
    assert page.locator("#changes-picture text").all_text_contents() == ["d1", "x2"]


def test_the_next_experiment_is_at_an_open_link(show):
    assert rows(show(weather()), "experiments") == [["sun", "1.00"], ["dry", "1.00"]]


def test_a_lagged_edge_is_listed_and_drawn(show):
    series = np.random.default_rng(0).normal(size=(600, 2))
    series[1:, 1] -= 0.8 * series[:-1, 0]
    study = quietly(jaxdag.read, pd.DataFrame(series, columns=["early", "late"]), lags=1)
    page = show(posterior_of(study, [[graph(2)]]), 390)
    ((name, lag, _, weight),) = rows(page, "lags")
    assert (name, lag, float(weight.replace("−", "-"))) == ("early → late", "1", pytest.approx(-0.8, abs=0.15))
    assert page.locator("#lags-picture circle").get_attribute("stroke") == VERMILLION
    assert "No link was found within a time step." in page.inner_text("#verdict")


def test_a_link_on_which_the_chains_disagree_is_named(show):
    posterior = weather()
    posterior.diagnostics.unsettled_links.append(["dry", "sun"])
    page = show(posterior)
    assert "Converged, but for 1 unsettled link." in page.inner_text("#verdict")
    assert [row[0] for row in rows(page, "consensus") if row[-1] == "yes"] == ["sun – dry"]

"""What the report says. How it behaves in a browser is in test_browser.py."""

import html
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxdag
from jaxdag.answers.consensus import Evidence
from jaxdag.checks.examination import examine
from jaxdag.cli.summary import summary
from jaxdag.model.learned import LearnedPrior
from jaxdag.views import payload
from jaxdag.views.verdict import overall
from tests.builders import correlated_study, graph, posterior_of, quick_fit, quietly
from tests.views.posteriors import NAMES, certain_of_truth, every_support, split, weather, with_flip, with_hub


@pytest.fixture
def sections(tmp_path):
    """Write a report, and give the text of each of its sections."""

    def write(posterior, **options):
        quietly(posterior.report, tmp_path / "report.html", **options)
        found = re.findall(r'<section id="(\w+)">(.*?)</section>', (tmp_path / "report.html").read_text("utf-8"), re.S)
        return {name: " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split()) for name, body in found}

    return write


def test_the_verdict_comes_first_and_words_are_defined(sections):
    report = sections(weather())
    assert list(report)[:4] == ["verdict", "network", "consensus", "edges"]
    for words in ("No check raised a warning", "Converged", "3 corroborated (", "1 open (", "were not checked"):
        assert words in report["verdict"]
    for assumption in ("linear", "no hidden causes", "no cycles"):
        assert assumption in report["verdict"]
    assert "share is its probability, averaged over the datasets" in report["network"]
    assert "may still be indirect" in report["network"]
    assert "weight is the direct effect" in report["consensus"]
    assert "total effect is" in report["effects"]


def unchecked():
    posterior = weather()
    posterior._result.evidence = Evidence()
    return posterior


@pytest.mark.parametrize(
    ("posterior", "groups", "tone", "headline"),
    [
        (every_support, None, "caution", "Found 4 links, 1 with a direction you can trust."),
        (lambda: split(49, 41), None, "caution", "Found 1 link, but no direction you can trust."),
        (lambda: split(10, 10), None, "neutral", "No link was found."),
        (with_flip, "status", "good", "Found 2 links, 2 with a direction you can trust. The groups differ in 1 link."),
        (lambda: with_flip(2), "status", "caution", "There are too few datasets to test the groups."),
    ],
)
def test_one_headline_says_what_can_be_believed(sections, posterior, groups, tone, headline):
    posterior = posterior()
    comparison = groups and quietly(posterior.compare, groups)
    first = overall(posterior._result, comparison)
    assert first.tone == tone
    assert first.headline.endswith(headline)
    assert first.headline in summary(posterior._result, comparison).splitlines()[0]
    assert first.headline in sections(posterior, groups=comparison)["verdict"]


def test_the_headline_says_what_else_could_make_the_groups_differ():
    posterior = with_flip()
    comparison = replace(posterior.compare("status"), unequal=["sample size", "depth"], notes=["Unequal depth."])
    first = overall(posterior._result, comparison)
    assert first.headline.endswith("The groups differ in 1 link, but also in depth.")
    assert first.tone == "caution"


def test_directions_that_await_their_checks_are_not_called_trusted_or_untrusted():
    assert "Found 4 links; directions are not yet checked." in repr(unchecked())


def test_the_kinds_of_column_are_told(sections):
    posterior = weather(study=correlated_study(NAMES, 2, kinds={"rain": "count", "wet": "binary", "sun": "count"}))
    assert "count ('rain', 'sun'); binary ('wet'); the rest continuous" in repr(posterior)
    assert "continuous" not in repr(weather())
    assert payload.payload(posterior._result, None)["tables"]["variables"]["kind"][1:3] == ["count", "binary"]


def test_the_verdict_gives_every_problem_and_note_once(sections):
    notes = [f"Dropped row {row}." for row in range(9)]
    posterior = weather(study=correlated_study(NAMES, 2, notes=notes), problems=["Islands disagree."])
    posterior._run.notes.extend(["Too few rows."])
    verdict = sections(posterior)["verdict"]
    assert "Do not rely on this answer: NOT converged" in verdict
    assert "Converged" not in verdict and "can be trusted" not in verdict
    assert [verdict.count(text) for text in (*notes, "Islands disagree.", "Too few rows.")] == [1] * 11


def test_with_no_edges_the_verdict_points_to_the_prior(sections):
    empty = posterior_of(correlated_study(3, sizes=20), [[graph(3)]])
    verdict = sections(jaxdag.Posterior(examine(empty._model, empty._run)))["verdict"]
    assert "yet have no edge" in verdict
    assert "a lower c0" in verdict
    assert "onflict" not in verdict


def test_a_conflict_is_shown_once_it_is_known(sections, monkeypatch):
    posterior = weather()
    table = pd.DataFrame(
        {"dataset": posterior.datasets, "loss": [0.5, 41.0], "flagged": [False, True], "cut": 9.0}
    ).assign(pairs=["", "wet → rain"])
    monkeypatch.setattr("jaxdag.checks.conflicts.find_conflicts", lambda *_, **__: table)
    report = sections(posterior, conflicts=True)
    assert "Do not rely on this answer: conflict" in report["verdict"]
    assert "south" in report["verdict"]
    assert "Would rather have" in report["diagnostics"]
    assert "were not checked" in sections(posterior, conflicts=False)["verdict"]
    table["flagged"] = False
    assert "No dataset conflicts" in sections(weather(), conflicts=True)["verdict"]


def test_groups_are_compared_with_their_warnings(sections):
    report = sections(with_hub([100] * 6 + [400] * 6), groups="status")
    assert "The number of links differs at 5 variables" in report["verdict"]
    assert "differ in sample size" in report["verdict"]
    assert "differ in sample size" in report["groups"]


def test_a_comparison_of_another_study_is_refused(tmp_path):
    with pytest.raises(ValueError, match="another study"):
        weather().report(tmp_path / "report.html", groups=with_hub().compare("status"))
    assert not list(tmp_path.iterdir())


def test_the_learned_prior_and_the_knowledge_are_shown(sections):
    prior = jaxdag.Prior(c0=2)
    assert "c0 = 2" in sections(weather(prior=prior))["settings"]
    learned = {"shared_pairs": 2, "shared_cost": 4.0, "other_cost": 9.0}
    prior = LearnedPrior(
        variables=NAMES, datasets=["north", "south"], costs=np.ones((2, 6, 6)), hyperparameters=learned
    )
    knowledge = jaxdag.Knowledge([["rain"], ["wet", "slip"]], [("sun", "wet")], interventions={"north": ["rain"]})
    settings = sections(weather(prior=prior, knowledge=knowledge))["settings"]
    for words in (prior.describe(), "Tier 2 wet, slip", "Forbidden edges sun → wet", "outside in north rain"):
        assert words in settings
    assert "c0" not in settings


def test_the_recipe_runs_the_same_fit_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frames = map(pd.DataFrame, jaxdag.simulation.simulate(6, 4, 200).datasets)
    table = pd.concat(frames, keys=range(4), names=["donor"]).add_prefix("g").reset_index(0)
    table.to_csv("it's <here>.csv", index=False)
    study = jaxdag.read("it's <here>.csv", by="donor", columns=["g0", "g1", "g2", "g3", "g4"], transform="rank")
    first = quick_fit(
        study, prior=jaxdag.Prior(c0=1, max_parents=2), knowledge=jaxdag.Knowledge([["g3"], ["g1"]]), seed=5
    )
    comparison = quietly(first.compare, {"0": "a", "1": "b", "2": "b", "3": None}, reference="b", seed=3)
    first.report("report.html", groups=comparison)

    again = {}
    script = re.search(r'<pre id="recipe">(.*?)</pre>', (tmp_path / "report.html").read_text("utf-8"), re.S)[1]
    quietly(exec, html.unescape(script), again)
    np.testing.assert_array_equal(again["posterior"].orders, first.orders)
    pd.testing.assert_frame_equal(again["comparison"].nodes, comparison.nodes)
    assert again["comparison"].seed == 3


def test_a_report_of_100_variables_and_20_datasets_can_be_mailed_however_dense(tmp_path):
    simulation = jaxdag.simulation.simulate(100, 20, 300)
    rng = np.random.default_rng(0)
    graphs = np.triu(rng.random((4, 20, 100, 100)) < 0.15, 1)
    posterior = posterior_of(jaxdag.read(simulation.datasets), graphs)
    assert (posterior.edge_probs > 0).sum() > 0.9 * payload.MOST_LINKS
    posterior.report(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 5e6


def test_a_loaded_posterior_gives_the_same_report_without_matplotlib(tmp_path):
    posterior = certain_of_truth(10, 3)
    posterior.save(tmp_path / "posterior.nc")
    posterior.report(tmp_path / "first.html")
    script = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "import jaxdag, jaxdag.plot; jaxdag.load('posterior.nc').report('second.html')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "first.html").read_bytes() == (tmp_path / "second.html").read_bytes()


def test_what_the_adaptive_method_chose_shows_everywhere(sections):
    posterior = jaxdag.load(Path(__file__).parents[1] / "storage" / "version_2.nc")
    texts = [repr(posterior), html.unescape(posterior._repr_html_()), summary(posterior._result, None)]
    for text in (*texts, sections(posterior)["settings"]):
        for words in (*posterior.choices.values(), "correlated most with v (+1.00), u (+0.85)"):
            assert words in " ".join(text.split())

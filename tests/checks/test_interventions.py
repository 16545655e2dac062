"""Declared interventions that the data contradict."""

import numpy as np
import pytest

import jaxdag
from tests.builders import P, quick_fit
from tests.checks.chains import CHAIN, chain, settled, support

HIT = {"0": ["x8"], "1": ["x8"]}
PATH = {("x6", "x7"), ("x7", "x8")}


def screen(cut, edges=CHAIN | PATH):
    """x8, the end of a path, is lowered in two datasets, and cut from x7 in a share of their rows."""
    frames = chain(edges=edges)
    for frame in frames[:2]:
        frame["x8"] -= 2 + 0.8 * frame["x7"] * (np.arange(len(frame)) % 10 < 10 * cut)
    return frames


def messages(posterior):
    return posterior.findings.query("kind == 'soft intervention'")["message"].tolist()


@pytest.mark.parametrize("cut", [0, 0.5])
def test_a_knockdown_that_turns_its_path_round_is_found_by_the_means(cut):
    posterior = settled(screen(cut), knowledge=jaxdag.Knowledge(interventions=HIT))
    (message,) = messages(posterior)
    assert "'x8' moves without 'x7'" in message
    labels = support(posterior)
    assert labels["x8", "x7"] != "corroborated"
    assert {arrow for arrow, label in labels.items() if label == "corroborated"} == CHAIN


def test_the_advice_turns_it_back():
    hard = quick_fit(screen(0), method="adaptive", knowledge=jaxdag.Knowledge(interventions=HIT))
    assert "`shifts`" in messages(hard)[0]
    better = quick_fit(screen(0), method="adaptive", knowledge=jaxdag.Knowledge(shifts=HIT))
    assert ("x7", "x8") in support(better) and not messages(better)


def test_a_target_that_still_follows_its_parents_is_found_without_means():
    study = jaxdag.read(screen(0, CHAIN | PATH | {("x5", "x8")}))
    study = jaxdag.Study.from_covariances(study.covariances, study.sizes)
    (message,) = messages(quick_fit(study, knowledge=jaxdag.Knowledge([["x5", "x7"], ["x8"]], interventions=HIT)))
    assert "'x8' still follows 'x5', 'x7'" in message


def test_a_target_that_is_cut_gets_no_finding():
    assert not messages(quick_fit(screen(1), knowledge=jaxdag.Knowledge(interventions=HIT)))


@pytest.mark.parametrize("seed", range(3))
def test_donors_whose_every_mean_differs_get_no_finding(seed):
    random = np.random.default_rng(seed)
    frames = [frame + random.normal(size=P) for frame in chain()]
    assert not messages(quick_fit(frames, knowledge=jaxdag.Knowledge(interventions={"0": ["x0"], "1": ["x4"]})))

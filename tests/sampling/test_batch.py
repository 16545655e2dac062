"""Models that are fitted in one batch each get their own posterior."""

from dataclasses import replace

import numpy as np
import pytest

import jaxdag
from jaxdag.model import Model
from jaxdag.model.adaptation import PAPER, Adaptation, ScoredFamilies
from jaxdag.model.families import NO_PARENT
from jaxdag.sampling.batch import sample_each
from jaxdag.sampling.convergence.effort import Effort
from tests.studies import MILD, diffuse

EFFORT = Effort(chains=32, warmup=10, draws=24)
TOLERANCE = 4.5 * 0.5 / np.sqrt(EFFORT.chains * EFFORT.draws / 2)


@pytest.mark.parametrize("engine", ["memo", "table"])
def test_each_model_matches_its_own_enumeration(engine):
    studies = [jaxdag.read(diffuse()[:2]), jaxdag.read([diffuse()[2][:, ::-1]])]
    found = sample_each((Model(study, MILD) for study in studies), EFFORT, engine=engine, workers=1)
    for study, families in zip(studies, found, strict=True):
        exact = jaxdag.exact(study, prior=MILD).edge_probs
        np.testing.assert_allclose(families.edge_probs(*exact.shape[:2]), exact, atol=TOLERANCE)


def test_lists_that_favour_opposite_directions_do_not_meet():
    model = Model(jaxdag.read(diffuse()[:1]), MILD)

    def favouring(source, target):
        child, parents = np.r_[:6, target], np.r_[[NO_PARENT] * 6, source][:, None]
        listed = ScoredFamilies(np.zeros(7, int), child, parents, np.r_[np.zeros(6), np.log(3)])
        return replace(model, adaptation=Adaptation(PAPER, np.zeros((1, 6, 0)), 0.0, {}, listed))

    first, second = (found.edge_probs(1, 6)[0] for found in sample_each([favouring(0, 1), favouring(1, 0)], EFFORT))
    # Half of the orderings weigh 1, and half 1 + 3, of which 3 have the edge.
    np.testing.assert_allclose([first[0, 1], second[1, 0]], 3 / 5, atol=TOLERANCE)
    assert first[1, 0] == second[0, 1] == 0

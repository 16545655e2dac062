import numpy as np
import pytest

from jaxdag import theory
from tests.theory import brute
from tests.theory.brute import edges_of

NEEDED = {(0, 2), (1, 2), (2, 3)}


def chances(edge_prob):
    dags = brute.dags_on(range(4))
    return dags, np.array([edge_prob ** dag.sum() * (1 - edge_prob) ** (6 - dag.sum()) for dag in dags])


def exact_chance(edge_prob, datasets, start, update, reached):
    """Follow the distribution of some summary of the graphs, one dataset at a time."""
    dags, probabilities = chances(edge_prob)
    summaries, states = [update(dag) for dag in dags], {frozenset(start): 1.0}
    for _ in range(datasets):
        following = {}
        for state, probability in states.items():
            for kept, chance in zip(summaries, probabilities, strict=True):
                following[state & kept] = following.get(state & kept, 0) + probability * chance
        states = following
    return sum(probability for state, probability in states.items() if reached(state))


def chance_of_condition(edge_prob, datasets):
    def lacking(dag):
        return NEEDED - edges_of(np.all(brute.class_of(dag), axis=0))

    return exact_chance(edge_prob, datasets, NEEDED, lacking, lambda state: not state)


def chance_of_two(edge_prob, datasets):
    everything = brute.orderings_of(brute.graph(4))
    return exact_chance(edge_prob, datasets, everything, brute.class_orderings, lambda state: len(state) == 2)


@pytest.mark.parametrize("edge_prob", [0.2, 0.5, 0.8])
def test_proposition_4_against_exact_probabilities(edge_prob):
    dags, probabilities = chances(edge_prob)
    essential = np.tensordot(probabilities, [theory.essential_arrows(dag) for dag in dags], 1)
    least = edge_prob**2 * (1 - edge_prob)
    assert essential[0, 2] == pytest.approx(least) == essential[1, 2]
    assert essential[2, 3] > least
    for confidence in 0.5, 0.95:
        bound = theory.dataset_bound(4, edge_prob=edge_prob, confidence=confidence)
        assert 3 * (1 - least) ** bound <= 1 - confidence < 3 * (1 - least) ** (bound - 1)
        assert chance_of_condition(edge_prob, bound) >= confidence


def test_the_bound_is_logarithmic_only_at_a_fixed_density():
    fixed = np.diff([theory.dataset_bound(p + 1, edge_prob=0.3) for p in (10, 100, 1000)])
    assert abs(fixed[1] - fixed[0]) <= 1
    assert theory.dataset_bound(1000) > 100 * theory.dataset_bound(100) > 100 * 30_000


def test_simulated_answers_match_exact_probabilities():
    replicates, confidence = 1000, 0.7
    needed = theory.datasets_needed(4, edge_prob=0.5, confidence=confidence, oriented=0, replicates=replicates)
    slack = 4 * np.sqrt(confidence * (1 - confidence) / replicates)
    for datasets, chance in (needed.condition, chance_of_condition), (needed.two_orderings, chance_of_two):
        assert chance(0.5, datasets - 1) - slack < confidence < chance(0.5, datasets) + slack
    assert needed.two_orderings < needed.condition <= needed.bound


def test_the_oriented_share_matches_identified_precedences():
    rng, shares = np.random.default_rng(0), {}
    needed = theory.datasets_needed(12, edge_prob=0.15, confidence=0.5, oriented=0.85, most=15, replicates=300).oriented
    for datasets in needed - 2, needed + 2:
        graphs = np.triu(rng.random((100, datasets, 12, 12)) < 0.15, 1)
        shares[datasets] = np.median([(own & theory.identified_precedences(own)).sum() / own.sum() for own in graphs])
    assert shares[needed - 2] < 0.85 < shares[needed + 2]


def test_goals_out_of_reach_are_none():
    assert theory.datasets_needed(30, most=2, replicates=5)[1:] == (None, None, None)


@pytest.mark.parametrize(
    "options",
    [
        {"p": 2},
        {"edge_prob": 0},
        {"edge_prob": 1},
        {"confidence": 95},
        {"oriented": 2},
        {"most": 0},
        {"replicates": 1.5},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} must"):
        theory.datasets_needed(**{"p": 5, **options})

"""The theory of Chang and Taskin (2026) as functions. Nothing here samples a posterior.

A graph is a (source, target) matrix that is not zero where there is an edge; several are (dataset, source, target).
An ordering lists variable indices, causes first.
"""

from jaxdag.theory.bayes import bayesian_score, log_bayes_factor
from jaxdag.theory.equivalence import covered_edges, cpdag, equivalence_class, essential_arrows, markov_equivalent
from jaxdag.theory.identification import count_orderings, identified_precedences, missing_arrows, orderings
from jaxdag.theory.imaps import minimal_imap
from jaxdag.theory.neighbourhoods import LocalOptima, count_local_optima, neighbours
from jaxdag.theory.paths import monotone_path
from jaxdag.theory.planning import DatasetsNeeded, dataset_bound, datasets_needed
from jaxdag.theory.scores import joint_score, penalised_likelihood_score, sparsest_permutation_score

__all__ = [
    "DatasetsNeeded",
    "LocalOptima",
    "bayesian_score",
    "count_local_optima",
    "count_orderings",
    "covered_edges",
    "cpdag",
    "dataset_bound",
    "datasets_needed",
    "equivalence_class",
    "essential_arrows",
    "identified_precedences",
    "joint_score",
    "log_bayes_factor",
    "markov_equivalent",
    "minimal_imap",
    "missing_arrows",
    "monotone_path",
    "neighbours",
    "orderings",
    "penalised_likelihood_score",
    "sparsest_permutation_score",
]

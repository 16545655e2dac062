"""What the scientist knows, by name, and the constraints that it puts on one study."""

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cache
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxdag.errors import DataError, listing, suggestion
from jaxdag.model.knowledge_files import read_knowledge
from jaxdag.study import Study


@dataclass(frozen=True)
class Knowledge:
    """Facts that every sampled ordering and graph must respect.

    In a variable's name, `*` stands for any run of characters, unless a variable has exactly that name.

    Attributes:
        tiers: Lists of variables. Earlier tiers precede later ones; variables in no tier are free.
        forbidden: (source, target) pairs that are never selected.
        required: (source, target) pairs that are in every graph. They constrain the ordering too.
        interventions: For each dataset, the variables that were set from outside, and so have no parents there.
        shifts: For each dataset, the variables that were pushed from outside and may still follow their parents, as
            after a knockdown or a drug. A variable that is among the dataset's `interventions` too is cut.

    Examples:
        >>> known = jaxdag.Knowledge(tiers=[["I"], ["L*", "R*"]])  # the stimulus comes first
        >>> bool(jaxdag.exact(study, knowledge=known).edges()["target"].eq("I").any())
        False
    """

    tiers: Sequence[Sequence[str]] = ()
    forbidden: Sequence[tuple[str, str]] = ()
    required: Sequence[tuple[str, str]] = ()
    interventions: Mapping[str, Sequence[str]] | None = None
    _: KW_ONLY
    shifts: Mapping[str, Sequence[str]] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "tiers", _tiers(self.tiers))
        object.__setattr__(self, "forbidden", _pairs(self.forbidden, "forbidden"))
        object.__setattr__(self, "required", _pairs(self.required, "required"))
        object.__setattr__(self, "interventions", _targets(self.interventions, "interventions"))
        object.__setattr__(self, "shifts", _targets(self.shifts, "shifts"))

    def __hash__(self) -> int:
        return hash((self.tiers, self.forbidden, self.required))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Knowledge":
        """Read a TOML file whose keys are this class's arguments, or a Tetrad knowledge file.

        Examples:
            >>> from pathlib import Path
            >>> _ = Path("known.toml").write_text('required = [["I", "LOCC"]]')
            >>> jaxdag.Knowledge.from_file("known.toml").required
            (('I', 'LOCC'),)
        """
        arguments = read_knowledge(path)
        try:
            return cls.from_dict(arguments)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None

    @classmethod
    def from_dict(cls, arguments: Mapping[str, Any]) -> "Knowledge":
        """The inverse of `to_dict`.

        Examples:
            >>> jaxdag.Knowledge.from_dict({"tiers": [["a"], ["b", "c"]]}).tiers
            (('a',), ('b', 'c'))
        """
        keys = [field.name for field in fields(cls)]
        for key in arguments:
            if key not in keys:
                raise DataError(
                    f"{key!r} is no kind of knowledge; the kinds are {listing(keys)}.{suggestion(key, keys)}"
                )
        return cls(**arguments)

    def to_dict(self) -> dict[str, Any]:
        """The arguments, as plain JSON values. `shifts` is there only if some were given.

        Examples:
            >>> jaxdag.Knowledge(forbidden=[("b", "a")]).to_dict()
            {'tiers': [], 'forbidden': [['b', 'a']], 'required': [], 'interventions': {}}
        """
        shifts = {dataset: list(names) for dataset, names in (self.shifts or {}).items()}
        return {
            "tiers": [list(tier) for tier in self.tiers],
            "forbidden": [list(pair) for pair in self.forbidden],
            "required": [list(pair) for pair in self.required],
            "interventions": {dataset: list(names) for dataset, names in (self.interventions or {}).items()},
            **({"shifts": shifts} if shifts else {}),
        }


def _name(value: Any, where: str) -> str:
    # Columns and datasets that are labelled by numbers, such as donors, are named by those numbers' text.
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise DataError(f"{where} must hold names, but holds {value!r}.")
    return str(value)


def _items(value: Any, where: str, example: str) -> list[Any]:
    if isinstance(value, str | bytes | dict) or not isinstance(value, Iterable):
        raise DataError(f"{where} must be a list, such as {example}, not {value!r}.")
    if hasattr(value, "to_numpy"):  # iterating over a DataFrame would give its header, not its rows
        return list(value.to_numpy().tolist())
    return sorted(value, key=str) if isinstance(value, Set) else list(value)


def _names(value: Any, where: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_name(item, where) for item in _items(value, where, '["a", "b"]')))


def _tiers(value: Any) -> tuple[tuple[str, ...], ...]:
    if isinstance(value, Set):
        raise DataError("tiers must be a list, earliest first: a set has no order.")
    tiers = [] if value is None else _items(value, "tiers", '[["a", "b"], ["c"]]')
    return tuple(_names(tier, f"Tier {number} of tiers") for number, tier in enumerate(tiers, 1))


def _pairs(value: Any, kind: str) -> tuple[tuple[str, str], ...]:
    pairs = []
    for pair in [] if value is None else _items(value, kind, '[["a", "b"]]'):
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise DataError(f'{kind} must list (source, target) pairs, such as [["a", "b"]], but holds {pair!r}.')
        pairs.append((_name(pair[0], kind), _name(pair[1], kind)))
    return tuple(dict.fromkeys(pairs))


def _targets(value: Any, kind: str) -> dict[str, tuple[str, ...]] | None:
    if value is None:
        return None
    if not isinstance(value, Mapping):
        raise DataError(f"{kind} must map each dataset to a list of variables, not be {value!r}.")
    targets = {}
    for dataset, names in value.items():
        listed = [names] if isinstance(names, str) else names
        targets[_name(dataset, kind)] = _names(listed, f"The entry {dataset!r} of {kind}")
    return targets or None


def with_screen(knowledge: Knowledge | None, study: Study, soft: bool = False) -> Knowledge | None:
    """The knowledge, with the targets that a screen's labels name: as shifts if `soft`, else as interventions.

    Its own entry for a dataset, of either kind, wins.
    """
    stated = knowledge or Knowledge()
    interventions, shifts = stated.interventions or {}, stated.shifts or {}
    found = {name: own for name, own in study.interventions.items() if name not in {*interventions, *shifts}}
    if not found:
        return knowledge
    if soft:
        return replace(stated, shifts={**found, **shifts})
    return replace(stated, interventions={**found, **interventions})


def for_datasets(knowledge: Knowledge | None, datasets: Iterable[str]) -> Knowledge | None:
    """The knowledge, less what it says of any other dataset."""
    if knowledge is None:
        return None
    kept = set(datasets)
    interventions, shifts = (
        {name: own for name, own in (targets or {}).items() if name in kept}
        for targets in (knowledge.interventions, knowledge.shifts)
    )
    return replace(knowledge, interventions=interventions, shifts=shifts)


class Constraints(NamedTuple):
    """Knowledge by index. A dataset axis of length one stands for all datasets."""

    forbidden: Bool[np.ndarray, "#K source target"]  # edges into an intervened variable included
    required: Bool[np.ndarray, "#K source target"]  # never forbidden as well
    precedes: Bool[np.ndarray, "earlier later"]  # transitively closed
    cut: Bool[np.ndarray, "K p"]  # set from outside
    shifted: Bool[np.ndarray, "K p"]  # pushed from outside; never cut as well
    notes: tuple[str, ...] = ()  # required edges that had to give way; whoever faces the user warns of them


def resolve(knowledge: Knowledge | None, study: Study) -> Constraints:
    """Match names to a study, and refuse knowledge that no ordering or graph could satisfy."""
    knowledge = Knowledge() if knowledge is None else knowledge
    variables = study.variables
    find = _finder(variables)
    tier = _tier_numbers(knowledge.tiers, variables, find)
    forbidden = _mask(knowledge.forbidden, "forbidden", len(variables), find)
    required = _mask(knowledge.required, "required", len(variables), find)
    np.fill_diagonal(forbidden, False)
    if (both := forbidden & required).any():
        raise DataError(f"An edge cannot be both required and forbidden: {_spell(both, variables)}. Remove one rule.")
    precedes = _closure(tier, required, variables)

    intervened = _targeted(knowledge.interventions or {}, "interventions", study, find)
    shifted = _targeted(knowledge.shifts or {}, "shifts", study, find) & ~intervened
    constant = np.diagonal(study.covariances, axis1=1, axis2=2) == 0
    # A dataset of a few rows must not bar a graph that the others can carry. Where none can, the fit refuses it.
    crowded = required.sum(axis=0) > np.maximum(study.dof - 1, 0)[:, None]
    crowded &= ~crowded.all(axis=0)
    notes, required_in = [], required[None]
    for cut, reason in (
        (intervened[:, None, :], "the target was set from outside"),
        (constant[:, None, :] | constant[:, :, None], "one of the two variables is constant"),
        (crowded[:, None, :], "there are too few rows for all of the target's parents"),
    ):
        if (lost := required_in & cut).any():
            where = listing(np.array(study.datasets)[lost.any(axis=(1, 2))])
            notes.append(f"Required edges are left out where {reason}: {_spell(lost.any(0), variables)} in {where}.")
            required_in = required_in & ~cut
    forbidden_in = forbidden | intervened[:, None, :] if intervened.any() else forbidden[None]
    return Constraints(forbidden_in, required_in, precedes, intervened, shifted, tuple(notes))


Finder = Callable[[str, str], list[int]]


def _finder(variables: Sequence[str]) -> Finder:
    """A function from a name or pattern, and the place where it was used, to the indices of its variables."""
    index = {name: number for number, name in enumerate(variables)}

    @cache
    def find(name: str, where: str) -> list[int]:
        if name in index:
            return [index[name]]
        pattern = re.compile(".*".join(map(re.escape, re.split(r"\*+", name))), re.DOTALL)
        if matches := [number for number, variable in enumerate(variables) if pattern.fullmatch(variable)]:
            return matches
        advice = suggestion(name, variables) or f" The variables are {listing(variables)}."
        raise DataError(f"The knowledge names {name!r} in {where}, but the study has no such variable.{advice}")

    return find


def _tier_numbers(tiers: Sequence[Sequence[str]], variables: Sequence[str], find: Finder) -> Int[np.ndarray, " p"]:
    """Each variable's tier, counted from one; zero for a free variable."""
    tier = np.zeros(len(variables), int)
    for number, names in enumerate(tiers, 1):
        for variable in (match for name in names for match in find(name, f"tier {number}")):
            if tier[variable] not in (0, number):
                name = variables[variable]
                raise DataError(
                    f"{name!r} is in tier {tier[variable]} and in tier {number}, which makes the cycle "
                    f"{name} → {name}. Keep it in one tier."
                )
            tier[variable] = number
    return tier


def _mask(pairs: Sequence[tuple[str, str]], kind: str, size: int, find: Finder) -> Bool[np.ndarray, "p p"]:
    mask = np.zeros((size, size), bool)
    for source, target in pairs:
        sources, targets = find(source, f"a {kind} edge"), find(target, f"a {kind} edge")
        if len(sources) == len(targets) == 1:
            mask[sources[0], targets[0]] = True
        else:  # a pattern means every other variable, as in ("a", "*")
            mask[np.ix_(sources, targets)] |= np.not_equal.outer(sources, targets)
    return mask


def _targeted(targets: Mapping[str, Sequence[str]], kind: str, study: Study, find: Finder) -> Bool[np.ndarray, "K p"]:
    targeted = np.zeros((len(study.datasets), len(study.variables)), bool)
    for dataset, names in targets.items():
        if dataset not in study.datasets:
            advice = suggestion(dataset, study.datasets) or f" The datasets are {listing(study.datasets)}."
            raise DataError(f"The knowledge has {kind} in {dataset!r}, but the study has no such dataset.{advice}")
        for name in names:
            targeted[study.datasets.index(dataset), find(name, f"the {kind} in {dataset!r}")] = True
    return targeted


def _closure(
    tier: Int[np.ndarray, " p"], required: Bool[np.ndarray, "p p"], variables: Sequence[str]
) -> Bool[np.ndarray, "p p"]:
    """Every precedence that follows from tiers and required edges."""
    stated = required | (np.less.outer(tier, tier) & (tier > 0)[:, None])
    precedes = stated.copy()
    # Warshall's algorithm. Tiers are transitive already, so only the ends of required edges can link anything new.
    for link in np.flatnonzero(required.any(0) | required.any(1)):
        precedes[precedes[:, link]] |= precedes[link]
    if not (circular := required & precedes.T).any():
        return precedes

    import networkx as nx

    source, target = np.argwhere(circular)[0].tolist()
    cycle = [source, *nx.shortest_path(nx.from_numpy_array(stated, create_using=nx.DiGraph), target, source)]
    reasons = [
        f"{variables[a]} → {variables[b]} is required"
        if required[a, b]
        else f"{variables[a]} (tier {tier[a]}) precedes {variables[b]} (tier {tier[b]})"
        for a, b in pairwise(cycle)
    ]
    raise DataError(
        f"The knowledge contradicts itself with the cycle {' → '.join(variables[step] for step in cycle)}: "
        f"{'; '.join(reasons)}. Remove one of these rules."
    )


def _spell(edges: Bool[np.ndarray, "p p"], variables: Sequence[str]) -> str:
    return listing(f"{variables[source]} → {variables[target]}" for source, target in np.argwhere(edges))

"""The Python that runs a fit again."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from pprint import pformat
from typing import Any

from jaxdag.answers.comparison import Comparison
from jaxdag.answers.result import Result
from jaxdag.model.adaptation import PAPER
from jaxdag.model.learned import LearnedPrior
from jaxdag.model.prior import Prior

LINE = 110


def recipe(result: Result, comparison: Comparison | None) -> str:
    """A script with every option that decided the result. Data that came from memory are left to the reader."""
    options = {name: value for name, value in result.study.options.items() if value is not None}
    paths = options.pop("source", [])
    source = _assign("data", paths[0] if len(paths) == 1 else paths) if paths else "data = ...  # as first given"
    lines = ["import jaxdag", "", source, _call("study = jaxdag.read", "data", options)]

    prior, method = result.model.prior, result.model.method
    if isinstance(prior, LearnedPrior) and method.name == PAPER.name:
        lines.append("prior = 'learned'")
    else:
        lines.append(
            _call("prior = jaxdag.Prior", "", {each.name: getattr(prior, each.name) for each in fields(Prior)})
        )
    chosen = {} if method == PAPER else {"method": method.name, "hidden": method.hidden, "noise": method.noise}
    given = "study, prior=prior"
    if result.model.knowledge is not None:
        rules = {kind: rule for kind, rule in result.model.knowledge.to_dict().items() if rule}
        lines.append(_call("knowledge = jaxdag.Knowledge", "", rules))
        given += ", knowledge=knowledge"
    lines.append(_call("posterior = jaxdag.fit", given, chosen | asdict(result.run.settings)))

    if comparison is not None:
        groups = {dataset: str(label) for dataset, label in comparison.groups.items()}
        left_out = dict.fromkeys(dataset for dataset in result.study.datasets if dataset not in groups)
        choices = {
            "reference": str(comparison.reference),
            "paired": comparison.paired,
            "equal_n": comparison.equal_n is not None,
            "seed": comparison.seed,
        }
        lines += [_assign("groups", groups | left_out), _call("comparison = posterior.compare", "groups", choices)]
    return "\n".join(lines)


def _assign(name: str, value: object) -> str:
    text = repr(value) if isinstance(value, str) else pformat(value, width=LINE, compact=True, sort_dicts=False)
    return f"{name} = " + text.replace("\n", "\n" + " " * (len(name) + 3))


def _call(start: str, given: str, options: Mapping[str, Any]) -> str:
    arguments = [given] * bool(given) + [f"{name}={value!r}" for name, value in options.items() if value is not None]
    line = f"{start}({', '.join(arguments)})"
    return line if len(line) <= LINE else "\n    ".join([f"{start}(", *(f"{part}," for part in arguments)]) + "\n)"

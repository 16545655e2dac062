"""One screen about a finished fit."""

from jaxdag.answers.comparison import Comparison
from jaxdag.answers.consensus import CONTRADICTED, CORROBORATED, GIVEN, OPEN, UNCONFIRMED
from jaxdag.answers.display import Facts
from jaxdag.answers.result import Result
from jaxdag.cli import console
from jaxdag.views.facts import graph_facts, run_facts
from jaxdag.views.networks import LIKELY
from jaxdag.views.verdict import verdict

_MOST_LINKS = 8
_ARROWS = {CORROBORATED: "->", GIVEN: "->", UNCONFIRMED: "-?>", CONTRADICTED: "-?>", OPEN: "--"}


def summary(result: Result, comparison: Comparison | None) -> str:
    """The verdict, the facts of the run, and the commonest links."""
    lines = [(line.topic, console.with_flags(line.text)) for line in verdict(result, comparison)]
    facts = titled([*lines, *graph_facts(result), *run_facts(result)])
    return facts + (f"\n\n{_commonest(result)}" if result.edges.at_least(LIKELY).any() else "")


def titled(facts: Facts) -> str:
    return console.facts([(name.capitalize(), text) for name, text in facts])


def _commonest(result: Result) -> str:
    """The first rows of the consensus. Only a corroborated or given direction gets a plain arrow."""
    links = result.consensus_table(0, _MOST_LINKS)
    rows = (
        (link.source, _ARROWS[link.support], link.target, link.support, f"{link.share:.2f}", f"{link.direction:.2f}")
        for link in links.itertuples()
    )
    title = "Commonest links (share: probability, averaged over datasets; direction: the part from source to target):"
    return f"{title}\n{console.table(['source', '', 'target', 'support', 'share', 'direction'], rows, 4)}"

"""Every engine by name, and the choice between them."""

import jax
import numpy as np

from jaxdag.engines.memo.engine import MemoEngine
from jaxdag.engines.protocol import Engine, Hosts
from jaxdag.engines.table.averaging import AveragingEngine
from jaxdag.engines.table.host import TableEngine
from jaxdag.engines.workers import Workers
from jaxdag.errors import one_of
from jaxdag.scores.listed import Listed
from jaxdag.scores.terms import Terms

ENGINES: dict[str, type[TableEngine | MemoEngine]] = {"table": TableEngine, "memo": MemoEngine}
# On a CPU the table needs chains to fill its vector lanes, work (see `Effort`) to repay its longer compilation, and
# sparse graphs. Its sweep takes time in p², where the memo's does not. `benchmarks.speed` measures both sides.
TABLE_CHAINS, TABLE_WORK, TABLE_RIVALS, TABLE_VARIABLES = 256, 2e7, 6, 300


def choose(engine: str) -> str:
    """Check an engine's name, and resolve it as far as the devices decide. "direct" is the engine that suits them."""
    one_of("engine", engine, ["auto", *ENGINES, "direct"])
    if engine in ENGINES:
        return engine
    return "memo" if jax.default_backend() == "cpu" else "table"


def start(name: str, terms: Terms, listed: Listed | None, workers: Workers, hosts: Hosts) -> Engine:
    """Listed families are always averaged on a table, on the workers' devices."""
    return ENGINES[name](terms, workers, hosts) if listed is None else AveragingEngine(listed, terms, workers, hosts)


def table_pays_on_cpu(terms: Terms, move: str, chains: int, work: int) -> bool:
    """Whether the table engine is the faster on a CPU. The number of workers has no say, as the draws would change."""
    if move != "insert" or chains < TABLE_CHAINS or work < TABLE_WORK:
        return False
    if terms.variables > TABLE_VARIABLES:
        return False
    # The variables that would pay as a child's only parent. The table's size grows with their number.
    rivals = ((1 - terms.correlations**2) * np.minimum(terms.hurdles, 1e300) < 1).sum(axis=2)
    return bool(rivals.mean() - 1 <= TABLE_RIVALS)

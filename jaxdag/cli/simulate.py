"""`jaxdag simulate`: new rows from a saved posterior."""

from argparse import Namespace

from jaxdag.api.posterior import load
from jaxdag.cli import console, outputs
from jaxdag.sampling.runtime.placement import enable_compilation_cache
from jaxdag.storage.export import write_csv


def run(flags: Namespace) -> None:
    outputs.check_writable([flags.out])
    outputs.check_apart([flags.out], [flags.posterior])
    enable_compilation_cache()
    write_csv(load(flags.posterior).simulate(flags.rows, flags.dataset, dict(flags.do or ()), flags.seed), flags.out)
    print(console.plain(f"Wrote {flags.out}"))

"""`jaxdag report`: the page for a saved posterior."""

from argparse import Namespace

from jaxdag.api.posterior import load
from jaxdag.cli import console, outputs
from jaxdag.cli.inputs import comparison_from
from jaxdag.sampling.runtime.placement import enable_compilation_cache


def run(flags: Namespace) -> None:
    outputs.check_writable([flags.out])
    enable_compilation_cache()
    posterior = load(flags.posterior)
    compared, group_files = comparison_from(flags, posterior.study)
    outputs.check_apart([flags.out], [flags.posterior, *group_files])
    comparison = None if compared is None else posterior.compare(**compared)
    posterior.report(flags.out, groups=comparison, conflicts=flags.conflicts)
    print(console.plain(f"Wrote {flags.out}"))

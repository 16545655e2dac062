"""`jaxdag score`: how well a saved posterior predicts new data."""

from argparse import Namespace

from jaxdag.api.posterior import load
from jaxdag.api.scoring import score_data
from jaxdag.cli import console, outputs
from jaxdag.sampling.runtime.placement import enable_compilation_cache
from jaxdag.storage.export import write_csv


def run(flags: Namespace) -> None:
    if flags.out:
        outputs.check_writable([flags.out])
    enable_compilation_cache()
    posterior = load(flags.posterior)
    scores, files = score_data(posterior._result, flags.sources)
    outputs.check_apart(filter(None, [flags.out]), [flags.posterior, *files])
    rows = [(name, "fitted" if name in posterior.datasets else "new", f"{own:.3f}") for name, own in scores.items()]
    print("Mean log density of a row (higher is better):")
    print(console.table(["dataset", "scored as", "log score"], rows, 2))
    if flags.out:
        write_csv(scores.reset_index(), flags.out)
        print(console.plain(f"Wrote {flags.out}"))

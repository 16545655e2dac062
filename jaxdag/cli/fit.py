"""`jaxdag fit`. Whatever can be refused is refused before sampling starts."""

import re
import tempfile
from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import jaxdag
from jaxdag.cli import console, outputs
from jaxdag.cli.inputs import comparison_from, model_from, options_from
from jaxdag.errors import listing, warn
from jaxdag.reading.reader import read_quietly
from jaxdag.study.study import announced

if TYPE_CHECKING:
    from jaxdag.answers.comparison import Comparison
    from jaxdag.api.posterior import Posterior

_QUICK_CONFLICTS = 5_000  # datasets × variables


def run(flags: Namespace) -> None:
    options, model = options_from(flags), model_from(flags)
    writes = _join_hosts(flags)
    targets = [flags.out / name for name in _file_names(flags)]
    checkpoints = [flags.checkpoint] if flags.checkpoint else []
    if writes:
        outputs.check_writable(targets)
        for checkpoint in checkpoints:
            outputs.check_writable([checkpoint], "--checkpoint")

    reading = read_quietly(flags.sources, options)
    study = reading.study
    compared, group_files = comparison_from(flags, study)
    inputs = [*reading.files, *group_files, *filter(None, [flags.knowledge])]
    outputs.check_apart(targets, inputs + checkpoints)
    outputs.check_apart(checkpoints, [*inputs, flags.out], "--checkpoint")

    # JAX is imported only now, so that bad input is refused at once.
    from jaxdag.answers.effects import MOST_ROWS
    from jaxdag.answers.groups import split_groups
    from jaxdag.answers.names import index_of
    from jaxdag.cli.summary import summary
    from jaxdag.sampling.runtime.placement import enable_compilation_cache

    if compared is not None:
        split_groups(study, compared["groups"], flags.reference, compared.get("paired"))
    if flags.baseline is not None:
        index_of(flags.baseline, study.datasets, "dataset")
    if flags.effects and len(study.datasets) * len(study.variables) ** 2 > MOST_ROWS:
        raise ValueError(f"--effects would write over {MOST_ROWS:,} rows. Ask the saved posterior for some, in Python.")
    if writes:
        announced(study, corrected=flags.method == "adaptive")
    enable_compilation_cache()
    posterior = jaxdag.fit(study, **model)
    _leave_hosts()
    if not writes:
        return

    with ExitStack() as stack:
        stage = _stage_with_posterior(stack, posterior, flags.out)
        _check(posterior, flags)
        comparison = None if compared is None else posterior.compare(**compared)
        write_results(stage, posterior, flags.threshold, comparison, flags.baseline)
        _write_extras(stage, posterior, comparison, flags)
        written = sorted(path.name for path in stage.iterdir())
    if stale := [name for name in outputs.OPTIONAL if name not in written and (flags.out / name).exists()]:
        warn(f"{flags.out} also holds {listing(stale)}, which this run did not write.")
    print(summary(posterior._result, comparison), end="\n\n")
    print(console.paragraph(f"Wrote {', '.join(written)} in {flags.out}"))


def write_results(
    folder: Path,
    posterior: "Posterior",
    threshold: float = 0.5,
    comparison: "Comparison | None" = None,
    baseline: str | None = None,
) -> None:
    """The four files of every fit, from the checks that have run."""
    from jaxdag.storage.export import write_csv
    from jaxdag.views.report import write_report

    write_csv(posterior.edges(threshold), folder / outputs.EDGES)
    posterior.save(folder / outputs.POSTERIOR)
    write_csv(posterior._result.consensus_table(threshold), folder / outputs.CONSENSUS)
    write_report(posterior._result, folder / outputs.REPORT, comparison, baseline)


def _write_extras(
    folder: Path,
    posterior: "Posterior",
    comparison: "Comparison | None",
    flags: Namespace,
) -> None:
    from jaxdag.storage.export import write_csv, write_graphml
    from jaxdag.storage.graphml import write_consensus_graphml

    if posterior._result.conflicts is not None:
        write_csv(posterior.conflicts(), folder / outputs.CONFLICTS)
    if len(loadings := posterior.loadings()):
        write_csv(loadings, folder / outputs.LOADINGS)
    if len(posterior.datasets) > 1:
        write_csv(posterior.changes(flags.baseline, threshold=flags.threshold), folder / outputs.CHANGES)
    write_csv(posterior.next_experiments(), folder / outputs.EXPERIMENTS)
    if len(shifts := posterior._result.shifts):
        write_csv(shifts.drop(columns="miss"), folder / outputs.SHIFTS)
    if posterior.study.past is not None:
        write_csv(posterior.lagged_edges(flags.threshold), folder / outputs.LAGGED)
    if flags.effects:
        write_csv(posterior.effects(), folder / outputs.EFFECTS)
    if comparison is not None:
        for table, name in outputs.COMPARISON.items():
            write_csv(getattr(comparison, table), folder / name)
    if flags.graphml:
        write_graphml(posterior._result, folder / outputs.GRAPHML, threshold=flags.threshold)
        write_consensus_graphml(posterior._result, folder / outputs.CONSENSUS_GRAPHML, flags.threshold)


def _file_names(flags: Namespace) -> list[str]:
    """Every file that this run may write."""
    names = [outputs.EDGES, outputs.CONSENSUS, outputs.POSTERIOR, outputs.REPORT]
    names += [outputs.CHANGES, outputs.EXPERIMENTS] + [outputs.SHIFTS] * bool(flags.perturbations or flags.knowledge)
    names += [outputs.LOADINGS] * bool(flags.hidden or flags.method == "adaptive") + [outputs.LAGGED] * bool(flags.lags)
    names += [outputs.CONFLICTS] * (flags.conflicts is not False) + [outputs.EFFECTS] * flags.effects
    names += [outputs.GRAPHML, outputs.CONSENSUS_GRAPHML] * flags.graphml
    return names + list(outputs.COMPARISON.values()) * (flags.groups is not None)


def _check(posterior: "Posterior", flags: Namespace) -> None:
    """Run the checks that take time of their own."""
    from jaxdag.checks.examination import corroborate

    datasets, variables = len(posterior.datasets), len(posterior.variables)
    # A run that fails at full effort may well fail because of a conflict. One that was cut short says nothing.
    cut_short = not posterior.converged and (posterior.settings.warmup, posterior.settings.sweeps) != (None, None)
    worthwhile = not cut_short and datasets * variables <= _QUICK_CONFLICTS
    if datasets > 1 and (worthwhile if flags.conflicts is None else flags.conflicts):
        console.status("Checking that one ordering fits every dataset (skip this with --no-conflicts) ...")
        posterior.conflicts(workers=flags.workers)
    if flags.corroborate is not False and posterior._result.awaits_refits:
        console.status("Checking directions on halves of the data (skip this with --no-corroborate) ...")
        corroborate(posterior._result, workers=flags.workers)


def _stage_with_posterior(stack: ExitStack, posterior: "Posterior", folder: Path) -> Path:
    """Save the fit before anything else can fail: elsewhere, if `folder` won't take it."""
    try:
        stage = stack.enter_context(outputs.staging(folder))
        posterior.save(stage / outputs.POSTERIOR)
    except OSError:
        _keep_elsewhere(posterior)
        raise
    return stage


def _keep_elsewhere(posterior: "Posterior") -> None:
    """Try the system's temporary folder, then the working one, which may be on other disks."""
    for place in (None, "."):
        with suppress(OSError), ExitStack() as undo:
            elsewhere = Path(tempfile.mkdtemp(prefix="jaxdag-", dir=place))
            undo.callback(elsewhere.rmdir)
            posterior.save(elsewhere / outputs.POSTERIOR)
            undo.pop_all()
            return console.kept(elsewhere)
    warn("The fit could not be kept in a temporary folder or the working one either. Make room, and run it again.")


def _join_hosts(flags: Namespace) -> bool:
    """Join the run's other processes, if it has any. Returns whether this one writes the results."""
    place = (flags.coordinator, flags.processes, flags.process_id)
    if not flags.cluster and place == (None, None, None):
        return True
    if not flags.cluster and None in place:
        raise ValueError("Give --coordinator, --processes and --process-id together, or --cluster under Slurm.")
    if flags.coordinator is not None and not re.fullmatch(r"\S+:\d{1,5}", flags.coordinator):
        raise ValueError(f"--coordinator must be HOST:PORT, as in node1:1234, not {flags.coordinator!r}.")
    if None not in place[1:] and flags.process_id >= flags.processes:
        raise ValueError(f"--process-id counts from 0, so it must be below --processes ({flags.processes}).")

    from jaxdag.sampling.runtime.placement import is_first_process, join_cluster

    try:
        join_cluster(*place)
    except ValueError as error:
        advice = "Start it with srun or mpirun, or give --coordinator, --processes and --process-id."
        raise ValueError(f"Found no cluster to join ({error}) {advice}") from None
    return is_first_process()


def _leave_hosts() -> None:
    """The rest is local work, for which the other processes should not have to wait."""
    import jax

    if jax.distributed.is_initialized():
        jax.distributed.shutdown()

"""`jaxdag validate`: a fit against plain baselines, on data that none of them has seen."""

from argparse import Namespace

import pandas as pd

import jaxdag
from jaxdag.cli import console, outputs
from jaxdag.cli.flags import given
from jaxdag.cli.inputs import model_from, options_from
from jaxdag.reading.reader import read_quietly
from jaxdag.study.study import announced

_CLEARLY = 2  # standard errors


def run(flags: Namespace) -> None:
    options, model = options_from(flags), model_from(flags)
    if flags.out:
        outputs.check_writable([flags.out])
    reading = read_quietly(flags.sources, options)
    outputs.check_apart(filter(None, [flags.out]), [*reading.files, *filter(None, [flags.knowledge])])

    # JAX is imported only now, so that bad input is refused at once.
    from jaxdag.sampling.runtime.placement import enable_compilation_cache
    from jaxdag.storage.export import write_csv

    enable_compilation_cache()
    study = announced(reading.study, corrected=flags.method == "adaptive")
    table = jaxdag.validate(study, **given(flags, ["hold_out", "folds"]), **model)
    print(f"Mean log density of a row, in held-out {flags.hold_out or 'rows'} (higher is better):")
    rows = [(name, *(f"{figure:.3f}" for figure in figures)) for name, *figures in table.itertuples(index=False)]
    print(console.table([name.replace("_", " ") for name in table], rows), end="\n\n")
    print(console.paragraph(_conclusion(table)))
    if flags.out:
        write_csv(table, flags.out)
        print(console.plain(f"Wrote {flags.out}"))


def _conclusion(table: pd.DataFrame) -> str:
    best = table.iloc[1:].sort_values("behind").iloc[0]
    clear = abs(best["behind"]) > _CLEARLY * best["behind_error"]
    how = "about as well as" if not clear else "better than" if best["behind"] > 0 else "worse than"
    alone = table.attrs["network alone"]
    allowance = f" Without its allowance for correlations that the network misses, it scores {alone:.3f}."
    allowance *= bool(alone != table["log_score"][0])
    verdict = f"The fit predicts {how} the best baseline ({best['model']})."
    return f"{verdict}{allowance} This tests links and weights, not directions."

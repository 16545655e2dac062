"""One HTML page that holds a whole result, needs no network, and can be mailed."""

import base64
import hashlib
import math
import os
import re
from functools import cache
from importlib.resources import files

import jinja2
from markupsafe import Markup

from jaxdag.answers.comparison import Comparison
from jaxdag.answers.consensus import SURE
from jaxdag.answers.display import count
from jaxdag.answers.names import printable
from jaxdag.answers.result import Result
from jaxdag.files import replacing
from jaxdag.model.learned import LearnedPrior
from jaxdag.storage.netcdf import environment
from jaxdag.study.study import kinds_in_words
from jaxdag.views.facts import choices
from jaxdag.views.networks import LIKELY
from jaxdag.views.payload import STEP, payload
from jaxdag.views.recipe import recipe
from jaxdag.views.tables import MOST_ROWS
from jaxdag.views.verdict import verdict

SCRIPTS = ("common", "search", "pictures", "saving", "table", "charts", "frame", "network", "controls")


def write_report(
    result: Result, path: str | os.PathLike[str], comparison: Comparison | None, baseline: str | None = None
) -> None:
    """The work of `Posterior.report`. `baseline` is the dataset from which changed mechanisms are measured."""
    page = _render(result, comparison, baseline)
    with replacing(path) as temporary:
        # Bytes, since translated line ends would no longer match the hashes in the page's security policy.
        temporary.write_bytes(page.encode())


def _render(result: Result, comparison: Comparison | None, baseline: str | None) -> str:
    prior = result.model.prior
    style = _asset("report.css")
    script = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in SCRIPTS)])
    return (
        _templates()
        .get_template("report.html")
        .render(
            style=style,
            script=script,
            policy=f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}; img-src data:; "
            "base-uri 'none'; form-action 'none'",
            result=result,
            environment=environment(result),
            lines=verdict(result, comparison),
            data=payload(result, comparison, baseline),
            baseline=baseline,
            kinds=kinds_in_words(result.study),
            most_rows=MOST_ROWS,
            step=STEP,
            sure=SURE,
            likely=LIKELY,
            comparison=comparison,
            choices=choices(result),
            learned=prior.describe() if isinstance(prior, LearnedPrior) else None,
            recipe=recipe(result, comparison).split("\n"),
        )
    )


def _asset(name: str) -> str:
    return (files("jaxdag.views") / "page" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    """The source expression that lets a browser run exactly this inline text, and nothing else."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _figure(value: float, form: str = ",") -> str:
    return format(value, form).replace("-", "−") if math.isfinite(value) else "unknown"


def _options(message: str) -> Markup:
    """A message with the options that it marks with backticks set as code."""
    parts = re.split(r"`([a-z_0]+)`", printable(message))
    return Markup().join(Markup("<code>{}</code>").format(part) if at % 2 else part for at, part in enumerate(parts))


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {"count": count, "figure": _figure, "options": _options}
    return templates

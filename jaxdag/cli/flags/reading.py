"""The flags of `read`."""

import argparse
import re
from typing import Any

from jaxdag.cli.flags.values import SWITCH, whole

NAME_LISTS = ("by", "columns", "adjust", "sheets", "missing", "sizes", "kinds")


def add_reading(command: argparse.ArgumentParser) -> None:
    command._negative_number_matcher = re.compile(r"-\.?\d")  # or argparse takes -999,-998 for a flag
    command.add_argument(
        "sources", nargs="*", metavar="SOURCE", help="tables, folders, globs, workbooks, .h5ad files or 10x folders"
    )
    add = command.add_argument_group("what to read", "Separate several names with commas or spaces.").add_argument
    repeated: dict[str, Any] = {"action": "append", "nargs": "+"}
    names: dict[str, Any] = {**repeated, "metavar": "NAME"}
    add("--by", **names, help="the column(s) that say which dataset a row belongs to")
    add("--columns", **names, help="the variables to keep")
    add("--top", type=whole(1), metavar="N", help="keep the N most variable")
    add("--top-by", choices=["within", "total"], help="total counts differences between datasets too")
    add("--transform", choices=["log", "log1p", "normalize", "rank"], help="normalize is for raw counts")
    add("--depth", metavar="NAME", help="the column of library sizes, for normalize")
    add("--kinds", **repeated, metavar="NAME=KIND", help="overrule: continuous, count, rating, binary or capped")
    add("--adjust", **names, help="covariates to regress out, such as batch or cell type")
    add("--lags", type=whole(0), metavar="L", help="for a time series: regress L earlier rows out of each row")
    add("--time", metavar="NAME", help="the column of times: rows are put in order, and none is paired across a gap")
    add("--missing", **repeated, metavar="CODE", help="further numbers or texts that mean missing, such as -999")
    add("--drop-repeats", action="store_true", help="keep one of each set of identical rows")
    add("--perturbations", action="store_true", help="datasets are named for the genes perturbed, as in Stat1+Rela")
    add("--sizes", **repeated, metavar="N", help="the tables are covariances or correlations, from N rows")
    add("--layer", metavar="NAME", help="an AnnData layer, or raw")
    add("--min-rows", type=whole(1), metavar="N", help="leave out smaller datasets")
    add("--sheets", **names, help="the sheets of a workbook to read")
    add("--name-pattern", metavar="REGEX", help="take columns from cells' names, as in '(?P<donor>[^_]+)_'")
    add = command.add_argument_group("how tables are written", "All but --transpose are detected.").add_argument
    add("--transpose", action="store_true", help="variables are in rows")
    add("--header", **SWITCH, help="whether the first row holds names")
    add("--delimiter", metavar="MARK", help="a character, tab or space")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1250")

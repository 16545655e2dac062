"""How columns were recorded: what is detected, overruled, refused and told."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from jaxdag.reading.recorded import recorder
from tests.reading.helpers import assert_summarises, read, refusal
from tests.recordings import NAMES, capped, chain, counted, gappy, missing_by_value, mistyped, sequenced

COLUMNS = {
    "measured": ("continuous", lambda z, rng: z),
    "skewed": ("continuous", lambda z, rng: np.exp(z)),
    "rounded": ("continuous", lambda z, rng: z.round(1)),
    "years": ("continuous", lambda z, rng: (45 + 12 * z).round()),
    "even": ("continuous", lambda z, rng: rng.uniform(size=len(z)).round(2)),
    "molecules": ("count", lambda z, rng: rng.poisson(3 * np.exp(z / 2))),
    "rare": ("count", lambda z, rng: rng.poisson(0.4 * np.exp(z / 2))),
    "agreement": ("rating", lambda z, rng: np.digitize(z, [-1.3, -0.5, 0.3, 1.1]) + 1),
    "pain": ("rating", lambda z, rng: (5 + 2.5 * z).round().clip(0, 10)),
    "halves": ("rating", lambda z, rng: np.digitize(z, [-1, 0, 1]) / 2),
    "treated": ("binary", lambda z, rng: 1 * (z > 0.5)),
    "ceiling": ("capped", lambda z, rng: z.clip(max=0.5)),
    "floor": ("capped", lambda z, rng: z.clip(min=-1)),
    "both": ("capped", lambda z, rng: z.clip(-1, 1)),
    "whole days": ("capped", lambda z, rng: (28 + 6 * z).round().clip(max=30)),
    "undetected": ("capped", lambda z, rng: np.where(z > -0.5, 5 + z, 0)),
}


def mixed(rows=500):
    rng = np.random.default_rng(0)
    return [pd.DataFrame({name: own[1](rng.normal(size=rows), rng) for name, own in COLUMNS.items()}) for _ in range(3)]


def tables(record, rows=500, seed=0):
    rng = np.random.default_rng(seed)
    return [record(rng, chain(rng, rows)) for _ in range(3)]


def messages(study, kind):
    return " ".join(study.findings.query("kind == @kind").message)


@pytest.mark.parametrize("rows", [150, 6000])
def test_kinds_are_detected_and_leave_the_papers_covariances_alone(rows):
    study = read(mixed(rows))
    assert study.kinds == {name: kind for name, (kind, _) in COLUMNS.items()}
    assert "binary ('treated')" in repr(study)
    assert_summarises(study, *mixed(rows))


def test_a_stated_kind_overrules_and_ends_the_finding():
    assert "'c' at 0" in messages(read(tables(capped)), "capped")
    study = read(tables(capped), kinds={"c": "continuous"})
    assert set(study.kinds.values()) == {"continuous"}
    assert not messages(study, "capped")
    assert read(mixed(), kinds={"years": "rating"}).kinds["years"] == "rating"


def test_a_number_that_acts_as_it_was_counted_is_no_noisy_count():
    rng = np.random.default_rng(0)
    children = rng.poisson(2, 2000)
    assert (
        read([pd.DataFrame({"children": children, "costs": children + rng.normal(size=2000)})]).kinds["children"]
        != "count"
    )


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"kinds": {"measured": "count"}}, "fractions or negative"),
        ({"kinds": {"measured": "capped"}}, "no values pile up"),
        ({"kinds": {"measured": "rating"}}, "distinct values"),
        ({"kinds": {"pain": "binary"}}, "say 'rating'"),
        ({"kinds": {"molecules": "count"}, "transform": "rank"}, "'log1p' or 'normalize'"),
        ({"kinds": {"pian": "rating"}}, "'pain'"),
        ({"kinds": {"pain": "ratings"}}, "'rating'"),
        ({"kinds": {"pain": "rating"}, "columns": ["years"]}, "only variables have a kind"),
        ({"kinds": "rating"}, "{'pain': 'rating'}"),
        ({"depth": "years"}, "Set `transform` to 'normalize'"),
        ({"depth": "measured", "columns": ["rare"], "transform": "normalize"}, "is no library size"),
        ({"depth": "years", "columns": ["rare", "years"], "transform": "normalize"}, "it is no variable"),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, phrase):
    assert phrase in refusal(mixed(), **options)


def test_covariances_cannot_honour_a_kind():
    assert "needs rows" in refusal([mixed()[0].cov()], sizes=500, kinds={"pain": "rating"})


def test_depth_is_what_counts_are_divided_by_and_no_variable():
    cells = tables(sequenced)
    study = read(cells, transform="normalize", depth="library")
    assert study.kinds == dict.fromkeys(NAMES, "count")
    assert study.depths.tolist() == [own.library.median() for own in cells]
    assert_summarises(study, *(np.log1p(1e4 * own[NAMES].div(own.library, axis=0)) for own in cells))


def test_sparse_cells_give_the_record_that_a_table_with_their_depth_gives():
    anndata = pytest.importorskip("anndata")
    cells = tables(sequenced)[0]
    genes = cells[NAMES].assign(rest=cells.library - cells[NAMES].sum(axis=1))
    adata = anndata.AnnData(scipy.sparse.csr_matrix(genes.to_numpy()), var=pd.DataFrame(index=genes.columns))
    (sparse,) = read(adata, columns=NAMES, transform="normalize")._recording.records
    (table,) = read([cells], transform="normalize", depth="library")._recording.records
    assert sparse.gram == pytest.approx(table.gram)
    assert sparse.noise == pytest.approx(table.noise)


def test_the_zeros_of_normalized_counts_are_no_detection_limit():
    study = read([np.log1p(1e4 * own[NAMES].div(own.library, axis=0)) for own in tables(sequenced)])
    assert study.kinds == dict.fromkeys(NAMES, "continuous")
    assert "raw counts" in messages(study, "counting noise")
    assert (
        read([(5 + own).where(own > 0, 0).round(1) for own in tables(lambda _, values: values)]).kinds["a"] == "capped"
    )


def test_genes_too_sparse_to_inform_are_named():
    cells = [own.assign(e=1 * (np.arange(500) % 100 == 7)) for own in tables(counted)]
    assert "edge: 'e'." in messages(read(cells, transform="log1p", kinds={"e": "count"}), "sparse counts")


def test_dropped_rows_are_named_only_if_they_differ():
    assert "differ from the complete ones in 'c' (by 1.6 SD)" in messages(
        read(tables(missing_by_value)), "dropped rows"
    )
    assert not messages(read(tables(gappy)), "dropped rows")


def test_where_hardly_a_row_is_complete_all_rows_count_towards_min_rows():
    rng = np.random.default_rng(0)
    wide = [gappy(rng, pd.DataFrame(rng.normal(size=(rows, 12)))) for rows in (300, 40)]
    study = read(wide, min_rows=100)
    assert study.sizes.tolist() == [300]
    assert "'adaptive'" in messages(study, "no complete rows")


def test_wild_values_are_named_and_heavy_tails_are_not_wild():
    study = read(tables(mistyped))
    assert "60" in messages(study, "outliers")
    assert [np.isnan(record.sample).sum() for record in study._recording.records] == [
        (own == 60).sum().sum() for own in tables(mistyped)
    ]
    rng = np.random.default_rng(0)
    assert read([*np.dstack([rng.standard_t(5, (3, 2000, 2)), rng.exponential(size=(3, 2000, 2))])])._recording is None


def test_what_is_kept_of_incomplete_rows_is_bounded(monkeypatch):
    monkeypatch.setattr(recorder, "_MOST_OPEN_ROWS", 1000)
    (table, *_) = tables(missing_by_value, 20_000)
    (record,) = read([table])._recording.records
    assert (record.size, record.unsettled) == (20_000, table.e.isna().sum())
    assert (len(record.open_rows), len(record.sample)) == (1000, 4096)

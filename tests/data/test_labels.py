"""Labels keep their digits, and factors their reference level, in every container."""

from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from reference.inputs import R, assert_as_r

import coxbreak as cb

pytestmark = pytest.mark.filterwarnings("error::coxbreak.CoxbreakWarning")


@pytest.fixture
def data():
    return cb.datasets.load_veteran()


def fit(data, **options):
    return cb.fit(data, "time", "status", **{"varying": "karno", "n_changepoints": 0} | options)


def terms(data, varying):
    return fit(data, varying=varying).summary["term"].tolist()


def beside(data, **columns):
    return {name: data[name].to_numpy() for name in ("time", "status", "karno")} | columns


IDS = [10**17 + i for i in range(137)]
LONG = {
    "arrow decimals": lambda: pa.array(map(Decimal, IDS), pa.decimal128(20, 0)),
    "arrow decimals with a scale": lambda: pa.array(map(Decimal, IDS), pa.decimal128(30, 2)),
    "decimals in pandas": lambda: pd.Series(IDS, dtype=pd.ArrowDtype(pa.decimal128(20, 0))),
    "polars decimals": lambda: pl.Series(IDS).cast(pl.Decimal(20, 0)),
    "polars Int128": lambda: pl.Series(IDS, dtype=pl.Int128),
    "beyond 64 bits": lambda: pl.Series([10**10 * 10**17 + i for i in IDS], dtype=pl.Int128),
    "long fractions": lambda: [1 + Decimal(i) / 10**20 for i in range(137)],
    "integers and a float": lambda: [1.0, *IDS[1:]],
    "integers and a fraction": lambda: [1.5, *IDS[1:]],
}


@pytest.mark.parametrize("kind", LONG)
def test_long_cluster_ids_give_rs_errors(data, kind):
    assert_as_r(fit(beside(data, id=LONG[kind]()), cluster_col="id"), R["clustered"])


def test_decimal_ids_in_tables_and_files(data, tmp_path):
    table = pa.table(beside(data, id=LONG["arrow decimals"]()))
    pq.write_table(table, tmp_path / "data.parquet")
    for source in (table, table.to_batches()[0], pl.from_arrow(table), tmp_path / "data.parquet"):
        assert_as_r(fit(source, cluster_col="id"), R["clustered"])


@pytest.mark.parametrize("array", [pa.array, pl.Series, lambda x: pl.Series(x, dtype=pl.Int128)])
def test_long_ids_with_a_gap_in_a_dict(data, array):
    longer = pd.concat([data, data[:1]])
    with pytest.warns(cb.DroppedRowsWarning, match="1 in 'id'"):
        assert_as_r(fit(beside(longer, id=array([*IDS, None])), cluster_col="id"), R["clustered"])


def test_int128_is_a_number_like_any_other(data):
    table = pl.from_pandas(data).with_columns(pl.col("time", "status", "karno").cast(pl.Int128))
    assert_as_r(fit(table), R["karno"])
    assert_as_r(fit(table.lazy()), R["karno"])


def test_ids_that_arrive_as_long_floats_earn_a_warning(data):
    with (
        pytest.warns(cb.CalibrationWarning, match="only 9 independent units"),
        pytest.warns(cb.CodingWarning, match="'id' holds labels as floats of 16 digits or more"),
    ):
        fit(data.assign(id=np.array(IDS, dtype=float)), cluster_col="id")


def test_a_new_subjects_long_label_finds_its_own_stratum(data):
    found = fit(data.assign(site=10**17 + data.trt), strata="site")
    expected = fit(data, strata="trt").predict_survival_function({"karno": 60, "trt": [1, 2]})
    for sites in ([10**17 + 1, 10**17 + 2], [str(10**17 + 1), str(10**17 + 2)]):
        curves = found.predict_survival_function({"karno": 60, "site": sites})
        pd.testing.assert_frame_equal(curves, expected)


def in_parquet(table, folder):
    path = folder / "data.parquet"
    table.write_parquet(path) if isinstance(table, pl.DataFrame) else table.to_parquet(path)
    return path


def as_enum(data):
    levels = pl.Enum(list(data.celltype.cat.categories))
    return pl.from_pandas(data).with_columns(pl.col("celltype").cast(pl.String).cast(levels))


DECLARED = {
    "arrow": lambda data, folder: pa.Table.from_pandas(data),
    "parquet": in_parquet,
    "dask": lambda data, folder: dd.from_pandas(data, npartitions=3),
    "enum in a dict": lambda data, folder: as_enum(data).to_dict(),
    "enum through arrow": lambda data, folder: as_enum(data).to_arrow(),
    "enum in parquet": lambda data, folder: in_parquet(as_enum(data), folder),
    "lazy enum": lambda data, folder: as_enum(data).lazy(),
}


@pytest.mark.parametrize("kind", DECLARED)
def test_a_declared_order_gives_rs_reference(data, kind, tmp_path):
    table = DECLARED[kind](data[::-1].reset_index(drop=True), tmp_path)
    assert_as_r(fit(table, varying="celltype"), R["celltype"])


def test_a_polars_categorical_is_sorted_however_it_travels(data, tmp_path):
    table = pl.from_pandas(data.astype({"celltype": str})).cast({"celltype": pl.Categorical})
    expected = [f"celltype[T.{level}]" for level in ("large", "smallcell", "squamous")]
    for source in (table, table.to_dict(), table.to_arrow(), in_parquet(table, tmp_path)):
        assert terms(source, "celltype") == expected


@pytest.mark.parametrize("ordered", [False, True])
def test_integer_categories_keep_their_order_or_earn_a_warning(data, ordered, tmp_path):
    data["trt"] = pd.Categorical(data.trt, [2, 1], ordered=ordered)
    arrow = pa.Table.from_pandas(data)
    for table in (arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype), dd.from_pandas(data, 2)):
        assert terms(table, "trt") == ["trt[T.1]"]
    path = in_parquet(data, tmp_path)
    for table in (path, cb.read_table(path)):
        with pytest.warns(cb.CodingWarning, match=r"'trt' was not stored.*contr.treatment\(1\)"):
            assert terms(table, "trt") == ["trt[T.2]"]
    assert terms(path, "C(trt, contr.treatment(2))")[0].endswith("[T.1]")
    mended = cb.read_table(path)
    mended["trt"] = mended.trt.cat.reorder_categories([2, 1])
    assert terms(mended, "trt") == ["trt[T.1]"]
    assert fit(path, strata="trt").n == 137


def test_an_order_that_may_be_the_rows_earns_a_warning(data, tmp_path):
    text = data.astype({"celltype": str})
    data.to_parquet(tmp_path / "parts", partition_cols=["celltype"])
    for table in (
        beside(data, celltype=pa.array(text.celltype.tolist()).dictionary_encode()),
        dd.from_pandas(text, npartitions=10).astype({"celltype": "category"}),
        tmp_path / "parts",
    ):
        with pytest.warns(cb.CodingWarning, match="order of the levels of 'celltype' was not"):
            fit(table, varying="celltype")


@pytest.mark.parametrize(
    "name",
    [
        *("censorship", "Censoring", "CensorFlag", "OSCensor", "CNSRFL", "alive", "OSCNSR"),
        *("is_alive", "IsAlive", "os.cens", "CENSORED1", "rightcensored", "survived"),
    ],
)
def test_names_of_censoring_flags(data, name):
    flagged = data.assign(**{name: 1 - data.status})
    options = {"varying": "karno", "n_changepoints": 0}
    with pytest.warns(cb.CodingWarning, match=f"'{name}' is named like a censoring flag"):
        cb.fit(flagged, "time", name, **options)
    assert_as_r(cb.fit(flagged, "time", name, event_value=0, **options), R["karno"])


@pytest.mark.parametrize("name", ["uncensored", "not_censored", "NotAlive", "census_death", "OS"])
def test_names_of_event_flags(data, name):
    renamed = data.rename(columns={"status": name})
    assert cb.fit(renamed, "time", name, varying="karno", n_changepoints=0).n_events == 128


@pytest.mark.parametrize("role", ["varying", "constant"])
def test_a_factor_that_is_constant_within_strata(data, role):
    data["kind"] = np.where(data.celltype == "smallcell", "small", "other")
    message = r"'kind\[T.small\]' is constant within the strata of 'celltype', 'trt'"
    with pytest.raises(cb.DataError, match=message):
        fit(data, strata=["celltype", "trt"], **{role: "kind"})
    found = cb.screen(data, "time", "status", exposures="kind", strata="celltype")
    assert "within the strata of 'celltype'" in found["error"][0]

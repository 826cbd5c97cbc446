"""Table kinds and dtypes, and what a `Cohort` promises to the model."""

import datetime
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from coxbreak import DataError
from coxbreak._data.cohort import build_cohort
from coxbreak._data.containers import open_table
from coxbreak._data.roles import Names
from coxbreak._files.numbers import as_times
from coxbreak.datasets import load_veteran


@pytest.fixture
def data():
    return load_veteran()


def cohort(data, **options):
    return build_cohort(data, Names("time", "status", **{"varying": "karno"} | options))


def assert_same(found, expected):
    assert found.schema.varying == expected.schema.varying
    assert found.schema.constant == expected.schema.constant
    for name in ("duration", "event", "strata", "columns", "rows"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


KINDS = {
    "polars": pl.from_pandas,
    "lazy": lambda data: pl.from_pandas(data).lazy(),
    "arrow": pa.Table.from_pandas,
    "lists": lambda data: data.to_dict("list"),
    "series": dict,
    "polars series": lambda data: pl.from_pandas(data).to_dict(),
    "arrow arrays": lambda data: {name: pa.array(data[name]) for name in data},
    "records": lambda data: data.to_records(),
    "nullable": lambda data: data.convert_dtypes(),
    "arrow dtypes": lambda data: pa.Table.from_pandas(data).to_pandas(types_mapper=pd.ArrowDtype),
    "objects": lambda data: data.astype(object),
    "opened": open_table,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_table_gives_the_same_cohort(data, kind):
    data = data.assign(
        time=pd.to_timedelta(data.time.where(data.index != 1), unit="D"),
        status=(data.status == 1).astype(object).where(data.index != 2, None),
        celltype=data.celltype.astype(object).where(data.index != 3, None),
        karno=data.karno.where(data.index != 4),
        trt=data.trt.astype("Int64").where(data.index != 5),
    )
    options = {"constant": "celltype + log(age)", "strata": "trt"}
    found = cohort(KINDS[kind](data), **options)
    assert_same(found, cohort(data, **options))
    assert (found.schema.n_dropped, found.schema.time_label) == (5, "time (days)")


def test_declared_level_order_survives(data):
    levels = list(data.celltype.cat.categories)
    arrow = pa.Table.from_pandas(data)
    enum = pl.from_pandas(data).with_columns(
        pl.col("celltype").cast(pl.String).cast(pl.Enum(levels))
    )
    for table in (arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype), enum):
        assert_same(cohort(table, varying="celltype"), cohort(data, varying="celltype"))


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype("float32"),
        lambda x: x.astype("uint8"),
        lambda x: x.astype("Sparse[float64]"),
        lambda x: x.to_numpy().astype(">f8"),
        lambda x: np.repeat(x.to_numpy(float), 2)[::2],
        lambda x: x.map(Decimal),
        lambda x: pd.Series(x.map(Decimal), dtype=pd.ArrowDtype(pa.decimal128(9, 2))),
        lambda x: np.ma.masked_array(x),
        tuple,
    ],
)
def test_numeric_dtypes_become_contiguous_doubles(data, convert):
    found = cohort(dict(data) | {"karno": convert(data.karno)})
    assert_same(found, cohort(data))
    assert found.columns[0].dtype == np.dtype("=f8")
    assert found.columns[0].flags.c_contiguous


@pytest.mark.parametrize("dtype", [int, float, bool])
def test_masked_cells_are_missing(data, dtype):
    masked = np.ma.masked_array((data.trt - 1).to_numpy(dtype), mask=data.index < 3)
    assert list(cohort(dict(data) | {"karno": masked}).rows) == list(range(3, 137))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones(5), "'time' has 137 values but 'karno' has 5"),
        (np.ones((137, 2)), "not one-dimensional"),
        (60, "not one-dimensional"),
        (np.arange(137) * 1j, "complex"),
        (pd.Series([[1, 2]] * 137), "'karno' cannot be read"),
        (pd.Series(range(137), index=range(136, -1, -1)), "different indexes"),
    ],
)
def test_unusable_columns(data, values, message):
    with pytest.raises(DataError, match=message):
        cohort(dict(data) | {"karno": values})


@pytest.mark.parametrize("table", [None, [1, 2], np.ones((3, 3)), pd.Series([1]), pl.Series([1])])
def test_things_that_are_no_table(table):
    with pytest.raises(DataError, match="must be a pandas, Polars or Arrow table"):
        cohort(table)


def test_doubles_are_not_copied(data):
    data = data.astype({"time": float, "karno": float})
    for varying in ("karno", "karno + celltype"):
        found = cohort(data, varying=varying)
        assert np.shares_memory(found.columns[0], data.karno.to_numpy())
        assert np.shares_memory(found.duration, data.time.to_numpy())
        assert found.rows is None


def test_numeric_tables_load_no_other_library():
    script = (
        "import sys, coxbreak\n"
        "from coxbreak._data.cohort import build_cohort\n"
        "from coxbreak._data.roles import Names\n"
        "build_cohort(coxbreak.simulate(50, 1.0, seed=1), Names('time', 'event', varying='z'))\n"
        "assert not {'formulaic', 'narwhals', 'pyreadstat', 'python_calamine'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_codes_follow_sorted_labels_in_any_row_order(data):
    options = {"strata": ["celltype", "trt"], "cluster_col": "age"}
    forward, backward = cohort(data, **options), cohort(data[::-1], **options)
    np.testing.assert_array_equal(forward.strata, backward.strata[::-1])
    np.testing.assert_array_equal(forward.clusters, np.unique(data.age, return_inverse=True)[1])
    labels = np.array(forward.schema.strata_labels)
    assert list(labels) == sorted(labels)
    assert labels[forward.strata[0]] == "celltype=squamous, trt=1"
    assert forward.strata.dtype == forward.clusters.dtype == np.uint32


@pytest.mark.parametrize("kind", ["polars", "arrow", "objects", "lists", "opened"])
def test_long_identifiers_stay_apart(data, kind):
    data["id"] = pd.array([None] + [2**60 + row for row in range(136)], dtype="Int64")
    assert cohort(KINDS[kind](data), cluster_col="id").clusters.max() == 135


def test_an_opened_file_serves_many_cohorts(data, tmp_path):
    data.to_csv(tmp_path / "data.csv", index=False)
    table = open_table(tmp_path / "data.csv")
    assert table.names == tuple(data.columns)
    loaded = pickle.loads(pickle.dumps(table.select(["time", "status", "age", "karno"])))
    for name in ("age", "karno"):
        assert_same(cohort(table, varying=name), cohort(data, varying=name))
        assert_same(cohort(loaded, varying=name), cohort(data, varying=name))


def test_new_subjects_get_their_strata(data):
    built = cohort(data.query("celltype != 'large' or trt == 1"), strata=["celltype", "trt"])
    _, codes = built.schema.encode({"karno": 50, "celltype": ["large", "adeno"], "trt": 1.0})
    assert [built.schema.strata_labels[code] for code in codes] == [
        "celltype=large, trt=1",
        "celltype=adeno, trt=1",
    ]
    with pytest.raises(DataError, match="no stratum for the combination of 'celltype', 'trt'"):
        built.schema.encode({"karno": 50, "celltype": "large", "trt": 2})
    with pytest.raises(DataError, match=r"'trt' has 3 in 1 row.*use one of 1, 2"):
        built.schema.encode({"karno": 50, "celltype": "large", "trt": 3})


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (3, [3]),
        (np.array(3.0), [3]),
        ((), []),
        (range(2), [0, 1]),
        ([1, np.inf], [1, np.inf]),
        (pl.Series([1, 2]), [1, 2]),
        (datetime.timedelta(hours=36), [1.5]),
        (np.array([1, 2], dtype="timedelta64[W]"), [7, 14]),
        (pd.to_timedelta([12], unit="h"), [0.5]),
    ],
)
def test_times_as_arguments(times, expected):
    assert as_times(times, "times").tolist() == expected


@pytest.mark.parametrize(
    "times", ["3", ["a"], [1, np.nan], None, True, [[1, 2]], pd.Timestamp(0), [1, pd.Timedelta(1)]]
)
def test_bad_times_as_arguments(times):
    with pytest.raises(DataError, match=r"^horizon "):
        as_times(times, "horizon")


def unaligned(values):
    moved = np.zeros(values.nbytes + 1, dtype=np.uint8)[1:].view(values.dtype)
    moved[:] = values
    return moved


LAYOUTS = {
    "unaligned": unaligned,
    "strided": lambda values: np.repeat(values, 2)[::2],
    "read-only": lambda values: np.frombuffer(values.tobytes(), values.dtype),
    "byte-swapped": lambda values: values.astype(values.dtype.newbyteorder()),
}
EVERY_ROLE = {"entry_col": "entry", "weights_col": "age", "strata": "trt", "cluster_col": "prior"}


def arrays_of(found):
    roles = ("duration", "event", "entry", "weights", "strata", "clusters")
    return [*(getattr(found, role) for role in roles), *found.columns]


def assert_native(found, expected):
    for values, wanted in zip(arrays_of(found), arrays_of(expected), strict=True):
        assert values.flags.aligned and values.flags.c_contiguous and values.dtype.isnative
        np.testing.assert_array_equal(values, wanted)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", ["f8", "i4", "m8[s]"])
def test_the_core_gets_native_arrays(data, layout, dtype):
    data = data.drop(columns="celltype").assign(entry=0)
    table = {
        name: data[name].to_numpy("i8").astype(dtype if name != "status" else "f8") for name in data
    }
    odd = {name: LAYOUTS[layout](values) for name, values in table.items()}
    assert_native(cohort(odd, **EVERY_ROLE), cohort(table, **EVERY_ROLE))


def test_a_cohort_from_an_unaligned_message_is_aligned_again(data):
    sent, buffers = cohort(data.assign(entry=0), **EVERY_ROLE), []
    message = pickle.dumps(sent, protocol=5, buffer_callback=buffers.append)
    moved = [memoryview(b"\0" + bytes(buffer.raw()))[1:] for buffer in buffers]
    assert_native(pickle.loads(message, buffers=moved), sent)

"""Options match by value in every format, and say so when they match nothing."""

import datetime
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest

import coxbreak as cb
from coxbreak._cli import main

pytestmark = pytest.mark.filterwarnings("error::coxbreak.CoxbreakWarning")

VETERAN = cb.datasets.load_veteran()[["time", "status", "karno", "trt"]]
CODED = VETERAN.assign(karno=VETERAN["karno"].astype(float).mask(VETERAN.index < 10, 999.9))
NEVER = datetime.datetime(9999, 12, 31)
FIT = "--duration time --event status --varying karno --n-changepoints 0 --json"


def assert_matches_only_the_second(path, value, **options):
    found = cb.read_table(path, na_values={"x": value}, **options)
    assert found["x"].isna().tolist() == [False, True]
    assert cb.read_table(path, where={"x": value}, **options)["row"].tolist() == [1]


@pytest.mark.parametrize("code", [999.9, "999.9", -0.1, 99_999_999])
def test_a_stata_float(code, tmp_path):
    table = pd.DataFrame({"x": np.float32([60.1, float(code)]), "row": [0, 1]})
    table.to_stata(tmp_path / "data.dta", write_index=False)
    assert_matches_only_the_second(tmp_path / "data.dta", code)


def test_a_double_is_not_rounded_to_match(write):
    assert cb.read_table(write("x,g\n100000000,a\n0.5,b\n"), na_values=99_999_999)["x"][0] == 1e8


def zoned(zone):
    return pd.Series(np.array(["2011-03-20", NEVER], "datetime64[us]")).dt.tz_localize(zone)


DECIMALS = pyarrow.array([Decimal("99.91"), Decimal("99.90")], pyarrow.decimal128(5, 2))


@pytest.mark.parametrize(
    ("cells", "value"),
    [
        *((DECIMALS, value) for value in (99.9, "99.9", Decimal("99.900"))),
        (pyarrow.array([Decimal(10**19), Decimal(10**19 + 1)]), 10**19 + 1),
        (pd.array([60.1, 999.9], "Float32"), 999.9),
        ([999.9, 999.90001], 999.90001),
        ([1e8, 99_999_999.0], 99_999_999),
        *((zoned("UTC"), v) for v in ("9999-12-31", "31DEC9999", NEVER, NEVER.date())),
        (zoned("UTC"), np.datetime64("9999-12-31")),
        (zoned("Etc/GMT-9"), "9999-12-31"),
        (zoned("Etc/GMT-9"), "9999-12-30T15:00Z"),
        (zoned(None), "9999-12-31T00:00"),
        ([datetime.date(2011, 3, 20), NEVER.date()], "December 31, 9999"),
        (["20/03/2011", "31/12/9999"], "9999-12-31"),
    ],
)
def test_parquet_is_compared_by_value(cells, value, tmp_path):
    table = pyarrow.table({"x": pyarrow.array(cells), "row": [0, 1]})
    pyarrow.parquet.write_table(table, tmp_path / "data.parquet")
    assert_matches_only_the_second(tmp_path / "data.parquet", value)


@pytest.mark.parametrize(
    ("cells", "date_format"),
    [(["20/03/2011", "2/1/1900"], "%d/%m/%Y"), ([20110320, 19000102], "%Y%m%d")],
)
def test_dates_are_compared_under_their_format(write, cells, date_format):
    path = write("x,row\n{},0\n{},1\n".format(*cells))
    for value in ("1900-01-02", datetime.date(1900, 1, 2), cells[1]):
        assert_matches_only_the_second(path, value, date_format=date_format)


@pytest.mark.parametrize(("column", "code"), [("x", 999), ("x", "unknown"), ("g", "unknown")])
def test_a_columns_codes_that_match_nothing(write, column, code):
    path = write("x,g\n1,a\n,\n999.9,Unknown\n")
    with pytest.warns(
        cb.CodingWarning, match=f"gives {code!r} for column '{column}', which has no"
    ):
        cb.read_table(path, na_values={column: code})


@pytest.mark.parametrize(
    "na_values", [[-99, "refused"], {"x": ["?", -99]}, {"x": "?"}, {"g": "NA"}, {"g": None}]
)
def test_codes_in_their_ordinary_use_need_not_all_match(write, na_values):
    assert len(cb.read_table(write("x,g\n1,a\n?,b\n"), na_values=na_values)) == 2
    assert len(cb.read_table(write("x,g\n1,a\n?,b\n"), columns="x", na_values={"g": 9})) == 2


@pytest.mark.parametrize(
    ("suffix", "option"),
    [
        ("csv", {"sheet": "Trial"}),
        ("parquet", {"skip_rows": 2}),
        ("parquet", {"decimal": ","}),
    ],
)
def test_an_option_of_another_format(suffix, option, tmp_path):
    getattr(VETERAN, f"to_{suffix}")(path := tmp_path / f"data.{suffix}")
    with pytest.warns(cb.CodingWarning, match=f"{next(iter(option))} does not apply"):
        cb.read_table(path, **option)


@pytest.fixture
def run(tmp_path, capsys):
    CODED.to_csv(path := tmp_path / "coded.csv", index=False)
    return lambda flags: (main(["fit", str(path), *f"{FIT} {flags}".split()]), *capsys.readouterr())


@pytest.mark.parametrize("flags", ["karno=999.9", "KARNO=999.9 --na-value >=100", "999.9"])
def test_the_flag_for_missing_values_takes_a_column(run, flags):
    status, text, errors = run(f"--na-value {flags}")
    expected = cb.fit(VETERAN[10:], "time", "status", varying="karno", n_changepoints=0)
    assert json.loads(text)["log_likelihood"] == pytest.approx(expected.log_likelihood)
    assert status == 0 and errors.count("warning") == 1 and "Dropped 10 rows" in errors


@pytest.mark.parametrize(
    ("flags", "status", "text"),
    [
        ("--na-value karnofsky=999.9", 0, "did you mean 'karno'?"),
        ("--na-value ph.karno=999.9", 0, "taken as one value"),
        ("--event-value 1 --event-value 7", 1, "--event-value is given more than once"),
        ("--na-value karno=999", 0, "which has no such value"),
        ("--contrast karno 40 80 --contrast karno 50 60 --times 90", 1, "more than once"),
        ("--ties efron --ties breslow", 0, "--ties is given more than once"),
        ("--n-changepoints 1", 0, "--n-changepoints is given more than once"),
    ],
)
def test_no_flag_is_dropped_in_silence(run, flags, status, text):
    found, _, errors = run(flags)
    assert found == status and text in errors

"""Dates, durations and code pages in Stata, SAS and SPSS files."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from reference.inputs import R, assert_as_r

import coxbreak as cb

pytestmark = pytest.mark.filterwarnings("error::coxbreak.CoxbreakWarning")

WRITERS = {
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
}
DAY = datetime.date(2011, 3, 20)
SINCE_1960 = (DAY - datetime.date(1960, 1, 1)).days
SINCE_1582 = (DAY - datetime.date(1582, 10, 14)).days


@pytest.fixture
def formatted(tmp_path):
    def formatted(suffix, display, values, **others):
        path, table = tmp_path / f"data.{suffix}", pd.DataFrame({"T": [*values]} | others)
        WRITERS[suffix](table.astype(float), str(path), variable_format={"T": display})
        return path

    return formatted


@pytest.mark.parametrize(
    ("suffix", "display", "hour"),
    [
        ("xpt", "TIME8.", 3600),
        ("xpt", "HHMM5.", 3600),
        ("xpt", "HOUR5.", 3600),
        ("sav", "TIME8", 3600),
        ("sav", "DTIME11", 3600),
        ("por", "TIME8", 3600),
        ("dta", "%tcHH:MM:SS", 3_600_000),
    ],
)
def test_durations_keep_their_full_length(suffix, display, hour, formatted):
    found = cb.read_table(formatted(suffix, display, np.array([72, 411, 228, np.nan]) * hour))["T"]
    assert found[:3].tolist() == [pd.Timedelta(hours=hours) for hours in (72, 411, 228)]
    assert found.isna().tolist() == [False, False, False, True]
    data = cb.datasets.load_veteran()
    path = formatted(suffix, display, data.time * hour, D=data.status, K=data.karno)
    assert_as_r(cb.fit(path, "t", "d", varying="k", n_changepoints=0), R["karno"])


@pytest.mark.parametrize(
    ("suffix", "display", "number", "expected"),
    [
        ("dta", "%tdDD/NN/CCYY", SINCE_1960, DAY),
        ("dta", "%td", -1, datetime.date(1959, 12, 31)),
        ("dta", "%dD_m_Y", SINCE_1960, DAY),
        (
            "dta",
            "%tcCCYY-NN-DD_HH:MM",
            (SINCE_1960 + 0.5) * 864e5,
            pd.Timestamp("2011-03-20 12:00"),
        ),
        ("dta", "%tm", 51 * 12 + 2, datetime.date(2011, 3, 1)),
        ("dta", "%tq", 51 * 4 + 1, datetime.date(2011, 4, 1)),
        ("dta", "%tw", 51 * 52 + 1, datetime.date(2011, 1, 8)),
        ("xpt", "DATE9.", SINCE_1960, DAY),
        ("xpt", "MONYY7.", SINCE_1960, DAY),
        ("xpt", "E8601DA10.", SINCE_1960, DAY),
        ("xpt", "DATETIME20.", SINCE_1960 * 86400 + 61, pd.Timestamp("2011-03-20 00:01:01")),
        ("xpt", "DTDATE9.", SINCE_1960 * 86400, pd.Timestamp("2011-03-20")),
        ("sav", "EDATE10", SINCE_1582 * 86400, DAY),
        ("sav", "MOYR8", SINCE_1582 * 86400, DAY),
        ("sav", "DATETIME23.2", SINCE_1582 * 86400 + 1.25, pd.Timestamp("2011-03-20 00:00:01.25")),
    ],
)
def test_a_date_in_any_display_format_is_a_date(suffix, display, number, expected, formatted):
    path = formatted(suffix, display, [number, number, np.nan], D=[1, 0, 1], X=[1, 2, 3])
    found = cb.read_table(path)["T"]
    assert found[0] == expected and pd.isna(found[2])
    with pytest.raises(cb.DataError, match=r"'T' holds dates.*give origin"):
        cb.fit(path, "T", "D", varying="X")


@pytest.mark.parametrize(
    ("suffix", "display"), [("dta", "%ty"), ("dta", "%9.0g"), ("xpt", "BEST12."), ("sav", "F8.2")]
)
def test_other_formats_are_numbers(suffix, display, formatted):
    assert cb.read_table(formatted(suffix, display, [2011]))["T"].tolist() == [2011]


def test_a_date_beyond_the_calendar(formatted):
    with pytest.raises(cb.DataError, match=r"'T' is formatted as a date.*1e\+09"):
        cb.read_table(formatted("dta", "%td", [1e9]))


def in_windows_1252(path, **options):
    """A file in which each "qq" is stored as " µ"."""
    table = pd.DataFrame({"x": [1.0, 2.0], "unit": [options.pop("unit", "g"), "l"]})
    WRITERS[path.suffix[1:]](table, str(path), **options)
    path.write_bytes(path.read_bytes().replace(b"qq", " µ".encode("cp1252")))
    return path


@pytest.mark.parametrize("suffix", ["xpt", "dta", "sav"])
def test_a_label_or_a_cell_in_windows_1252(suffix, tmp_path):
    path = in_windows_1252(tmp_path / f"a.{suffix}", column_labels=["Dose inqqg", "Unit"])
    with pytest.warns(cb.CodingWarning, match="read as Windows-1252; if 'Dose in µg' looks wrong"):
        assert cb.read_table(path, columns="x")["x"].tolist() == [1, 2]
    path = in_windows_1252(tmp_path / f"b.{suffix}", unit="1qqg")
    with pytest.warns(cb.CodingWarning, match="if '1 µg' looks wrong"):
        assert cb.read_table(path)["unit"][0] == "1 µg"


@pytest.mark.parametrize("suffix", ["xpt", "dta", "sav"])
@pytest.mark.parametrize("encoding", ["latin-1", "latin1", "cp1252", "WINDOWS-1250", "iso8859_15"])
def test_pythons_names_for_code_pages(suffix, encoding, tmp_path):
    path = in_windows_1252(tmp_path / f"a.{suffix}", unit="1qqg")
    assert cb.read_table(path, encoding=encoding)["unit"][0] == "1 µg"


def test_a_wrong_code_page_is_named(tmp_path):
    with pytest.raises(cb.DataError, match="is not valid utf-8 text; name its code page"):
        cb.read_table(in_windows_1252(tmp_path / "a.xpt", unit="1qqg"), encoding="utf-8")


@pytest.mark.parametrize(
    ("suffix", "display", "number", "expected"),
    [
        ("xpt", "DATE9.", 2_936_547, "9999-12-31"),
        ("xpt", "DATE9.", 2_936_549, "9999-12-31"),
        ("xpt", "DATE9.", 745_153, "4000-02-28"),
        ("xpt", "DATE9.", 745_154, "4000-03-01"),
        ("xpt", "DATETIME20.", 253_717_747_199, "9999-12-31 23:59:59"),
        ("dta", "%tC", 1_893_456_027_000, "2020-01-01 00:00:00"),
        ("dta", "%tC", 394_415_999_000, "1972-06-30 23:59:59"),
        ("dta", "%tC", 394_416_001_000, "1972-07-01 00:00:00"),
        ("dta", "%tc", 1_893_456_000_000, "2020-01-01 00:00:00"),
    ],
)
def test_each_program_has_its_own_calendar(suffix, display, number, expected, formatted):
    path = formatted(suffix, display, [number, 0])
    assert str(cb.read_table(path)["T"][0]) == expected
    assert cb.read_table(path, na_values={"T": expected})["T"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("suffix", "display", "second"),
    [("xpt", "TOD8.", 1), ("xpt", "TIMEAMPM11.", 1), ("dta", "%tcHH:MM", 1000)],
)
def test_a_date_that_is_shown_as_a_time_of_day(suffix, display, second, formatted):
    with pytest.warns(cb.CodingWarning, match="shown as a time of day"):
        found = cb.read_table(formatted(suffix, display, [(SINCE_1960 * 86_400 + 60) * second]))
    assert found["T"][0] == pd.Timestamp("2011-03-20 00:01")
    assert cb.read_table(formatted(suffix, display, [60 * second]))["T"][0] == pd.Timedelta("1min")

"""Dates in place of durations."""

import datetime
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from reference.inputs import JASA, R, assert_as_r

import coxbreak as cb
from coxbreak._data.cohort import build_cohort
from coxbreak._data.containers import open_table
from coxbreak._data.origin import days_since
from coxbreak._data.roles import Names
from coxbreak._files.dates import as_dates
from coxbreak._files.reader import FileTable

pytestmark = pytest.mark.filterwarnings("error::coxbreak.CoxbreakWarning")


DATES = ["birth.dt", "accept.dt", "tx.date", "fu.date"]
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, sep=";", date_format="%d.%m.%Y"),
    "tsv": lambda table, path: table.to_csv(path, sep="\t", date_format="%d%b%Y"),
    "parquet": lambda table, path: table.to_parquet(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "dta": lambda table, path: table.to_stata(
        path, convert_dates=dict.fromkeys(list(table)[:4], "td")
    ),
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
}


@pytest.fixture
def heart():
    table = pd.read_csv(JASA, parse_dates=DATES)
    return table.rename(columns=lambda name: name.partition(".")[0])


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_heart_transplants_from_their_dates_are_rs(heart, suffix, tmp_path):
    path = tmp_path / f"heart.{suffix}"

    def fit(table, **options):
        WRITERS[suffix](table, path)
        return cb.fit(path, "fu", "fustat", n_changepoints=0, **options)

    assert_as_r(fit(heart, varying="age + surgery", origin="accept"), R["since_acceptance"])
    followed = heart.query("fu > accept")
    by_age = fit(followed, varying="surgery", entry_col="accept", origin="birth")
    assert_as_r(by_age, R["since_birth"])
    by_calendar = fit(followed, varying="age", entry_col="accept", origin="1967-09-13")
    assert_as_r(by_calendar, R["since_opening"])


@pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning")
def test_every_analysis_takes_an_origin(heart):
    heart = heart.drop(columns=["birth", "tx"]).assign(age=heart.age.where(heart.index > 2))
    days = heart.drop(columns="accept").assign(fu=(heart.fu - heart.accept).dt.days)

    def both(analysis, **options):
        found = analysis(heart, "fu", "fustat", origin="accept", **options)
        return found, analysis(days, "fu", "fustat", **options)

    found, expected = both(cb.crossing_test, varying="surgery")
    assert found == expected
    found, expected = both(cb.score_process, varying="surgery")
    assert found.bridge_test() == expected.bridge_test()
    found, expected = both(cb.screen)
    pd.testing.assert_frame_equal(found, expected)
    assert found["n"].tolist() == [103, 100]
    assert found.attrs["notes"] == ["Times are in days since accept."]


def test_the_outputs_say_that_times_are_days(heart):
    fit = cb.fit(heart, "fu", "fustat", varying="age", origin="accept", changepoints=[30])
    for result in (fit, pickle.loads(pickle.dumps(fit))):
        assert "Times are in days since accept." in str(result)
        assert "Times are in days since accept." in result._repr_html_()
        settings = json.loads(result.to_json())["settings"]
        assert (settings["origin"], settings["time_unit"]) == ("accept", "days")


def cohort(end, origin, **options):
    """`origin` is a list, which becomes a column, or one date."""
    rows = np.arange(len(end))
    table = {"end": end, "status": rows >= 0, "x": rows}
    if isinstance(origin, list | pd.Series):
        table, origin = table | {"start": origin}, "start"
    return build_cohort(table, Names("end", "status", varying="x", origin=origin, **options))


def refusal(end, origin):
    with pytest.raises(cb.DataError) as caught:
        cohort(end, origin)
    return str(caught.value)


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        (["2011-03-20", "2011-04-01"], [19, 31]),
        (["2011/3/20", "2011/4/1"], [19, 31]),
        (["20MAR2011", "01apr2011"], [19, 31]),
        (["20-Mar-2011", "1 April 2011"], [19, 31]),
        (["March 20, 2011", "Sept. 1, 2011"], [19, 184]),
        (["20.03.2011", "01.04.2011"], [19, 31]),
        (["3/20/2011", "4/1/2011"], [19, 31]),
        (["20/3/2011", "1/4/2011"], [19, 31]),
        (["03/03/2011", "04/04/2011"], [2, 34]),
        (["2011-03-20", "2011-04-01T18:00:00.000"], [19, 31.75]),
        (["20MAR2011:06:00:00", "01APR2011:00:00:00"], [19.25, 31]),
        (["3/20/2011 12:00 AM", "4/1/2011 12:00:00 pm"], [19, 31.5]),
        ([datetime.date(2011, 3, 20), datetime.datetime(2011, 4, 1, 6)], [19, 31.25]),
        (np.array(["2011-03-20", "2012-03-01"], dtype=">M8[D]"), [19, 366]),
        (pd.Categorical(["2011-04-01", "2011-03-20"], ["x", "2011-04-01", "2011-03-20"]), [31, 19]),
        (pd.period_range("2011-03-20", periods=2, freq="D"), [19, 20]),
    ],
)
def test_ways_to_write_a_date(cells, days):
    found = cohort(cells, "2011-03-01")
    assert found.duration.tolist() == days
    assert found.schema.time_label == "days since 2011-03-01"


@pytest.mark.parametrize(
    "origin",
    [
        "1MAR2011",
        datetime.date(2011, 3, 1),
        pd.Timestamp("2011-03-01"),
        np.datetime64("2011-03-01"),
        ["2011-03-01", "2011-03-01"],
    ],
)
def test_ways_to_give_the_origin(origin):
    assert cohort(["2011-03-01", "2011-03-20"], origin).duration.tolist() == [0, 19]


@pytest.mark.parametrize(
    ("end", "origin", "message"),
    [
        (
            ["2011-03-20", "2011-02-20"],
            ["2011-03-01"] * 2,
            "'end' is before the origin 'start' in 1 row (position 1); follow-up cannot end",
        ),
        (["01/01/2012", "03/04/2012"], "2011-03-01", "has '03/04/2012' in 1 row (position 1), and"),
        (["01.02.2012", "03.04.2012"], "2011-03-01", "or the month comes first; give read_table a"),
        (["20/03/2012", "21/03/2012"], ["01/02/2011"] * 2, "'start' has '01/02/2011' in 2 rows"),
        (["20/03/2012", "03/20/2012", "21/03/2012"], "2011-03-01", "'03/20/2012' in 1 row"),
        (["20/03/2012", "2012-04-03", "21/03/2012"], "2011-03-01", "write all in one way"),
        (["2012-02-30", "2012-03-01"], "2011-03-01", "'2012-02-30' in 1 row (position 0)"),
        (["2012-03", "2012-03-01"], "2011-03-01", "'2012-03' in 1 row (position 0)"),
        (["2012-03-01", "today"], "2011-03-01", "na_values"),
        (["2012-03-01 25:00", "2012-03-01"], "2011-03-01", "'2012-03-01 25:00' in 1 row"),
        (["20/03/12", "21/03/12"], "2011-03-01", "a year of four digits"),
        ([20120320, 20120321], "2011-03-01", "'end' holds numbers, but with origin it must hold"),
        (np.empty(0), "2011-03-01", "The table has no rows"),
        (["2012-03-01"] * 2, [1, 2], "'start' holds numbers"),
        (pd.to_timedelta([1, 2], unit="D"), "2011-03-01", "leave origin out"),
        ([datetime.time(1), datetime.time(2)], "2011-03-01", "should hold dates"),
        (["2012-03-01"] * 2, "01/02/2011", "one date with the year first"),
        (["2012-03-01"] * 2, 2011, "origin must be a column's name or one date"),
        (["2012-03-01"] * 2, pd.NaT, "origin must be a column's name or one date"),
        (["2012-03-01"] * 2, "ends", "did you mean 'end'"),
        (["2012-03-01"] * 2, "end", "both duration_col and origin"),
        (["2012-03-01", "2012-03-02"], None, "give origin"),
        (["20MAR2012", "21MAR2012"], None, "give origin"),
    ],
)
def test_dates_in_doubt_are_refused(end, origin, message):
    assert message in refusal(end, origin)


def zoned(cells, zone):
    return pd.Series(pd.to_datetime(cells, format="ISO8601")).dt.tz_localize(zone)


def test_mixed_time_zones_are_refused():
    start, end = ["2011-03-01"] * 3, ["2011-03-20", "2011-03-21", "2011-04-01"]
    berlin = zoned(end, "Europe/Berlin")
    for cells in (berlin.astype(str), [*berlin[:2], pd.Timestamp(end[2])]):
        message = refusal(cells, zoned(start, "Europe/Berlin"))
        assert "'end' mixes time zones" in message and "in 1 row (position 2)" in message
        assert "utc=True" in message
    for origin in (start, start[0], zoned(start, "Asia/Tokyo")):
        message = refusal(berlin, origin)
        assert "mixed in 3 rows (position 0, 1, 2): column 'end' has the zone Europe/B" in message


def test_times_in_one_zone_are_elapsed_time(tmp_path):
    """Clocks in Berlin went forward on 27 March."""
    start, end = ["2011-03-01"] * 2, ["2011-03-20", "2011-04-01 01:00"]
    table = pd.DataFrame(
        {"start": zoned(start, "Europe/Berlin"), "end": zoned(end, "Europe/Berlin")}
    )
    table = table.assign(status=1, x=[0, 1])
    table.to_csv(path := tmp_path / "dates.csv", index=False)
    text = cb.read_table(path, date_format="%Y-%m-%d %H:%M:%S%z")
    for source in (table, table.astype(object), pl.from_pandas(table), pa.table(table), text):
        for origin in ("start", "2011-02-28T23:00Z"):
            found = build_cohort(source, Names("end", "status", varying="x", origin=origin))
            assert found.duration.tolist() == [19, 31]
    for source in (pl.from_pandas(table), pa.table(table)):
        with pytest.raises(cb.DataError, match="time zones are mixed"):
            build_cohort(source, Names("end", "status", varying="x", origin="2011-03-01"))


def test_a_missing_date_drops_its_row_but_may_still_show_the_layout():
    found = cohort(["20/03/2012", "01/04/2011", "02/04/2011", "NA"], [None, *["2011-03-01"] * 3])
    assert found.duration.tolist() == [31, 32]
    assert "1 in 'start', 1 in 'end'" in str(found.warnings[0])


def test_a_placeholder_date_earns_a_warning():
    (warning,) = cohort(["2011-03-20", "9999-12-31"], "2011-03-01").warnings
    assert "'end' has '9999-12-31' in 1 row (position 1), decades from" in str(warning)


def test_a_third_date_may_be_missing_or_early():
    columns = cb.read_table(JASA).assign(none=np.nan)
    table = open_table(columns)
    accepted = as_dates(table.column("accept.dt"))

    def days(name):
        return days_since(as_dates(table.column(name)), accepted)

    expected = np.array(R["days_to_transplant"], dtype=float)
    np.testing.assert_array_equal(days("tx.date").values, expected)
    np.testing.assert_array_equal(days("tx.date").missing, np.isnan(expected))
    np.testing.assert_allclose(days("birth.dt").values, -365.25 * columns["age"])
    assert days("none").missing.all()


def test_date_format_also_reads_the_origin(tmp_path):
    (path := tmp_path / "a.csv").write_text("end,status,x\n02/03/11,1,1\n01/04/11,1,2\n")
    table = FileTable(path, date_format="%d/%m/%y")
    found = build_cohort(table, Names("end", "status", varying="x", origin="01/03/11"))
    assert found.duration.tolist() == [1, 31]


def test_dates_as_strata_have_one_label_in_every_container():
    days = [datetime.date(2011, 3, 1 + row % 2) for row in range(4)]
    table = {"time": [1, 2, 3, 4], "status": [1] * 4, "x": [1, 2, 3, 4]}
    for column in (days, pd.to_datetime(days), pl.Series(days), list(map(str, days))):
        schema = build_cohort(
            table | {"d": column}, Names("time", "status", varying="x", strata="d")
        ).schema
        assert schema.strata_labels == ("d=2011-03-01", "d=2011-03-02")
        assert schema.encode({"x": 1, "d": pd.Timestamp(days[1])})[1].tolist() == [1]

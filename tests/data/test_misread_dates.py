"""Placeholders, packed dates and times of day, by every route on which a date arrives."""

import warnings

import numpy as np
import pandas as pd
import polars
import pyarrow
import pyarrow.parquet
import pyreadstat
import pytest

import coxbreak as cb

START = pd.Timestamp("2021-01-01").as_unit("us")
DAYS = cb.simulate(4000, np.log([0.25, 0.7]), [0.09], exposure=(0, 0.15), censoring=0.7, seed=1)
DAYS[["time", "exposure"]] = np.ceil(DAYS[["time", "exposure"]] * 1000)
DATES = DAYS.assign(
    **{
        name: (START + pd.to_timedelta(DAYS[name], unit="D")).astype("datetime64[us]")
        for name in ("time", "exposure")
    },
    start=START,
)
UNEXPOSED = DAYS.index[DAYS["exposure"].isna()]


def fitted(table, **options):
    options = {"origin": "2021-01-01", "changepoints": [90], "same_time": "exposed"} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.CoxbreakWarning)
        return cb.fit_since(table, "time", "event", exposure_col="exposure", **options)


def assert_clean(fit):
    assert not fit.warnings
    assert fit.log_likelihood == pytest.approx(fitted(DAYS, origin=None).log_likelihood, rel=1e-12)


def dated(column, rows, date):
    table = DATES.copy()
    table.loc[rows, column] = np.datetime64(date, "us")
    return table


def saved(table, suffix, folder):
    path = folder / f"data.{suffix}"
    writers = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}
    if suffix in (writers := writers | {"xpt": pyreadstat.write_xport}):
        days = {name: table[name].dt.date for name in ("time", "exposure", "start")}
        writers[suffix](table.assign(**days), str(path))
    else:
        getattr(table, "to_excel" if suffix == "xlsx" else f"to_{suffix}")(path, index=False)
    return path


ROUTES = {
    "pandas": lambda table, _: table,
    "arrow": lambda table, _: pyarrow.table(table),
    "polars": lambda table, _: polars.from_pandas(table),
    "lists": lambda table, _: table.to_dict("list"),
} | {
    suffix: lambda table, folder, suffix=suffix: saved(table, suffix, folder)
    for suffix in ("csv", "parquet", "xlsx", "dta", "sav", "xpt")
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
def test_a_placeholder_is_shown_by_every_route(route, tmp_path):
    assert_clean(fitted(route(DATES, tmp_path), origin="start"))
    (warning,) = fitted(route(dated("exposure", UNEXPOSED[:150], "1901-01-01"), tmp_path)).warnings
    assert "'exposure' has '1901-01-01' in 150 rows" in warning


@pytest.mark.parametrize("date", ["1900-01-01", "1970-01-01", "2099-12-31", "9999-12-31"])
@pytest.mark.parametrize("count", [1, 150, len(UNEXPOSED)])
def test_a_placeholder_in_any_number_of_rows(date, count):
    warning = fitted(dated("exposure", UNEXPOSED[:count], date)).warnings[0]
    assert f"has '{date}' in {count:,} row" in warning and "(2021-01-02 to 2021-" in warning


@pytest.mark.parametrize(
    ("column", "date", "options"),
    [
        ("start", "1900-01-01", {"origin": "start"}),
        ("start", "1960-01-01", {"origin": "1950-01-01", "entry_col": "start"}),
        ("time", "2099-12-31", {"origin": "start"}),
    ],
)
@pytest.mark.parametrize("analysis", [cb.fit, cb.screen])
def test_a_placeholder_in_any_date_column(column, date, options, analysis):
    table = dated(column, range(5), date).assign(z=DAYS.index % 2)
    terms = {"varying": "z", "n_changepoints": 0} if analysis is cb.fit else {"exposures": "z"}
    with pytest.warns(cb.CodingWarning, match=f"'{column}' has '{date}' in 5 rows"):
        analysis(table, "time", "event", **terms, **options)


@pytest.mark.parametrize(("column", "date"), [("time", "1900-01-01"), ("start", "9999-12-31")])
def test_an_error_names_the_placeholder_that_caused_it(column, date):
    with pytest.raises(cb.DataError, match=f"before the origin.*'{column}' has '{date}' in 1 row"):
        fitted(dated(column, [3], date), origin="start")


@pytest.mark.parametrize(
    ("date", "unit", "text"),
    [
        ("1800-01-01", 1, "over 125 years from its origin in 3 rows"),
        ("1900-01-01", 1, "decades from its other values, as at -44195 days, in 3 rows"),
        ("2099-12-31", 1, "decades from its other values"),
        ("1900-01-01", pd.Timedelta(days=1), "-44195, in 3 rows, far before all others"),
    ],
)
def test_a_placeholder_that_the_user_subtracted(date, unit, text):
    table = dated("exposure", UNEXPOSED[:3], date)
    table[["time", "exposure"]] = (table[["time", "exposure"]] - START) / unit
    assert text in fitted(table, origin=None).warnings[0]


def test_mistyped_years_do_not_hide_a_placeholder():
    table = dated("exposure", UNEXPOSED[:150], "1900-01-01")
    table.loc[UNEXPOSED[-4:], "exposure"] = np.array(["1905", "1912", "1915", "1918"], "M8[us]")
    assert "has '1900-01-01', '1905-01-01'" in fitted(table).warnings[0]


def test_a_placeholder_is_shown_as_na_values_needs_it(tmp_path):
    path = saved(dated("exposure", UNEXPOSED, "9999-12-31T23:59:59.997"), "parquet", tmp_path)
    shown = fitted(path).warnings[0].split("'")[3]
    assert_clean(fitted(cb.read_table(path, na_values=shown)))


def test_two_cohorts_decades_apart_are_no_placeholder():
    table = DATES.copy()
    back = pd.to_timedelta(DAYS.index % 400 + 11_000 * (DAYS.index % 10 == 0), unit="D")
    for name in ("time", "exposure", "start"):
        table[name] -= back
    assert_clean(fitted(table, origin="start"))


@pytest.mark.parametrize("layout", ["%Y%m%d", "%d%m%Y", "%m%d%Y", "%Y%m%d%H%M%S"])
def test_packed_dates_get_a_warning_whose_advice_works(layout, tmp_path):
    table = DATES.assign(
        **{name: DATES[name].dt.strftime(layout).astype(float) for name in ("time", "exposure")}
    )
    found = " ".join(fitted(table, origin=None, changepoints=None, n_changepoints=0).warnings)
    for name in ("time", "exposure"):
        assert f"'{name}' holds numbers that spell dates" in found
    assert f'date_format="{layout}"' in found
    assert_clean(fitted(cb.read_table(saved(table, "csv", tmp_path), date_format=layout)))


@pytest.mark.parametrize("layout", ["%y%m%d", "%d%m%y", "%m%d%y", "%Y%m"])
def test_dates_of_six_digits_get_a_warning_without_a_guess_at_their_layout(layout):
    table = DAYS.assign(time=DATES["time"].dt.strftime(layout).astype(int), z=DAYS.index % 2)
    with pytest.warns(cb.CodingWarning, match="spell dates.*Write them as in 2011-03-20"):
        cb.fit(table, "time", "event", varying="z", n_changepoints=0)


@pytest.mark.parametrize("unit", [1440, 86_400, 86_400_000, 1234.5])
def test_large_times_are_not_packed_dates(unit):
    table = DAYS.assign(time=DAYS["time"] * unit, exposure=DAYS["exposure"] * unit)
    assert not fitted(table, origin=None, changepoints=[90 * unit]).warnings


def test_sparks_timestamps_do_not_wrap(tmp_path):
    path, table = tmp_path / "spark.parquet", dated("exposure", UNEXPOSED, "9999-12-31")
    pyarrow.parquet.write_table(
        pyarrow.table(table), path, use_deprecated_int96_timestamps=True, store_schema=False
    )
    assert cb.read_table(path)["exposure"].equals(table["exposure"])
    assert_clean(fitted(cb.read_table(path, na_values={"exposure": "9999-12-31"})))


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_time_of_day_in_the_exposure_alone_is_named(zone):
    table = DATES.assign(exposure=DATES["exposure"] + pd.Timedelta(hours=10))
    table = table.assign(
        **{c: table[c].dt.tz_localize(zone) for c in ("time", "exposure", "start")}
    )
    (warning,) = fitted(table, origin="start").warnings
    assert warning.startswith("There is a time of day in the exposure") and "normalize" in warning
    assert f"in {(DAYS['time'] == DAYS['exposure']).sum()} rows" in warning
    assert_clean(fitted(table.assign(exposure=table["exposure"].dt.normalize()), origin="start"))


def test_a_time_of_day_in_the_exit_alone_is_named():
    table = DATES.assign(time=DATES["time"] + pd.Timedelta(hours=10))
    table["event"] |= DAYS["time"] == DAYS["exposure"]
    (warning,) = fitted(table, same_time="unexposed").warnings
    assert "time of day in the end of follow-up" in warning and "counts as exposed" in warning
    assert not fitted(table).warnings


def split_at_100_and_200():
    pieces = [
        DAYS.assign(
            entry=start,
            time=DAYS["time"].clip(upper=stop),
            event=DAYS["event"] * (DAYS["time"] <= stop),
            person=DAYS.index,
        )[DAYS["time"] > start]
        for start, stop in ((0, 100), (100, 200), (200, np.inf))
    ]
    return pd.concat(pieces).sort_values(["person", "entry"], ignore_index=True)


@pytest.mark.parametrize(
    ("cluster", "shuffled"), [("person", False), ("person", True), (None, False), ("centre", False)]
)
def test_an_exposure_on_only_one_of_a_persons_rows(cluster, shuffled):
    rows = split_at_100_and_200().assign(centre=lambda rows: rows["person"] % 50)
    rows = rows.sample(frac=1, random_state=0) if shuffled else rows
    begun = rows["exposure"].where(rows["exposure"] <= rows["time"])
    options = {"origin": None, "entry_col": "entry", "cluster_col": cluster}
    assert_clean(fitted(rows, **options))
    assert_clean(fitted(rows.assign(exposure=begun), **options))
    (warning,) = fitted(
        rows.assign(exposure=begun.where(begun > rows["entry"])), **options
    ).warnings
    assert "go on from an exposed row" in warning


@pytest.mark.parametrize("cluster", ["family", None])
def test_relatives_who_enter_as_another_leaves_are_not_one_person(cluster):
    entry = np.floor(DAYS["time"].clip(upper=150) * np.random.default_rng(0).random(len(DAYS)))
    table = DAYS.assign(entry=entry, family=DAYS.index // 4)
    assert (table["entry"] == table["time"].shift())[table["exposure"].shift().notna()].any()
    assert not fitted(table, origin=None, entry_col="entry", cluster_col=cluster).warnings


def test_split_rows_of_an_unexposed_relative_continue_their_own():
    rows = split_at_100_and_200().sort_values("entry", kind="stable")
    rows["family"] = rows["person"].where(rows["person"] > 1000, rows["person"] // 2)
    assert_clean(fitted(rows, origin=None, entry_col="entry", cluster_col="family"))

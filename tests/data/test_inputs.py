"""The tables that users bring, through `cb.fit`."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from reference.inputs import R, assert_as_r

import coxbreak as cb

pytestmark = [
    pytest.mark.filterwarnings("error::coxbreak._errors.CodingWarning"),
    pytest.mark.filterwarnings("error::coxbreak._errors.DroppedRowsWarning"),
    pytest.mark.filterwarnings("ignore::coxbreak._errors.OpenRegionWarning"),
]


@pytest.fixture
def data():
    return cb.datasets.load_veteran()


def fit(data, duration="time", event="status", **options):
    return cb.fit(data, duration, event, **{"varying": "karno", "constant": "trt"} | options)


def assert_same(found, expected, unit=1.0):
    np.testing.assert_allclose(found.changepoints, expected.changepoints * unit, rtol=1e-12)
    np.testing.assert_allclose(found.log_likelihood, expected.log_likelihood, rtol=1e-9)
    np.testing.assert_allclose(found.summary["coef"], expected.summary["coef"], atol=1e-7)


def refusal(data, *columns, **options):
    with pytest.raises(cb.DataError) as caught:
        fit(data, *columns, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def with_cells(data, name, cells):
    column = data[name].astype(object)
    for row, cell in cells.items():
        column[row] = cell
    return data.assign(**{name: column})


@pytest.mark.parametrize(
    "spelling", [(False, True), (0.0, 1.0), ("FALSE", "TRUE"), ("no", "Yes "), ("0", "1"), "NY"]
)
def test_status_spellings_are_read_as_they_are(data, spelling):
    assert_same(fit(data.assign(status=np.array(list(spelling))[data.status])), fit(data))


@pytest.mark.parametrize(
    ("codes", "event_value", "listing"),
    [
        ((1, 2, 1), 2, "holds 1, 2,"),
        ((0, 1, 2), 1, "holds 0, 1, 2,"),
        ((1.0, 2.0, 1.0), "2", "holds 1, 2,"),
        (("Alive", "Dead", "Lost"), "Dead", "holds 'Alive', 'Dead', 'Lost',"),
    ],
)
def test_other_status_codes_need_event_value(data, codes, event_value, listing):
    kind = np.where(data.status == 1, 1, 2 * (data.index % 2))
    coded = data.assign(status=np.array(codes)[kind])
    assert listing in refusal(coded)
    assert "event_value" in refusal(coded)
    assert_same(fit(coded, event_value=event_value), fit(data))


def test_event_value_must_match(data):
    assert "event_value=2 matches nothing in column 'status', which holds 0, 1" in refusal(
        data, event_value=2
    )
    assert "one number or word" in refusal(data, event_value=[1, 2])
    words = with_cells(
        data.assign(status=np.where(data.status, "Dead", "Alive")), "status", {0: "dead"}
    )
    assert "holds 'dead' as well as 'Dead'" in refusal(words, event_value="Dead")


def test_a_missing_mark_in_the_status_is_not_censoring(data):
    words = data.assign(status=np.where(data.status, "Dead", "Alive"))
    with pytest.warns(UserWarning, match="1 in 'status'"):
        assert fit(with_cells(words, "status", {0: "NA"}), event_value="Dead").n_dropped == 1


@pytest.mark.parametrize("name", ["CNSR", "os_censored"])
def test_a_censoring_flag(data, name):
    flagged = data.assign(**{name: 1 - data.status})
    assert_same(fit(flagged, event=name, event_value=0), fit(data))
    with pytest.warns(UserWarning, match=f"'{name}' is named like a censoring flag.*event_value=0"):
        fit(flagged, event=name, n_changepoints=0)


def test_no_censoring_events_at_zero_and_whole_months(data):
    result = fit(data.assign(status=1, time=data.time // 30))
    assert result.n_events == 137
    assert result.summary.query("term == 'karno'")["events"].sum() == 137
    assert np.isfinite(result.summary["coef"]).all()


def test_times_that_differ_by_rounding_are_tied(data):
    exact = data.assign(time=np.ceil(data.time / 30) / 10)
    rounded = exact.assign(time=exact.time.mask((exact.time == 0.3) & (data.trt == 1), 0.1 + 0.2))
    assert rounded.time.nunique() == exact.time.nunique() + 1
    assert_same(fit(rounded), fit(exact))


@pytest.mark.parametrize("unit", [86_400.0, 1 / 36_525])
def test_the_time_unit_only_rescales_the_changepoint(data, unit):
    assert_same(fit(data.assign(time=data.time * unit)), fit(data), unit)


@pytest.mark.parametrize("dtype", ["timedelta64[s]", "timedelta64[ns]", object])
def test_timedeltas_are_days(data, dtype):
    spans = pd.to_timedelta(data.time, unit="D").astype(dtype)
    assert_same(fit(data.assign(time=spans)), fit(data))


def test_dates_and_mixed_units_are_refused(data):
    spans = pd.to_timedelta(data.time, unit="D")
    dated = data.assign(end=pd.Timestamp("2020-01-01") + spans, span=spans, entry=0)
    assert "'end' holds dates" in refusal(dated, "end")
    assert "'end' holds dates" in refusal(dated, varying="end")
    assert "Only one of 'entry' and 'span'" in refusal(dated, "span", entry_col="entry")
    assert "swapped" in refusal(data.assign(status=data.status == 1), "status", "time")


@pytest.mark.parametrize(
    ("name", "cell", "message"),
    [
        ("time", -1, "'time' is negative in 2 rows (index 3, 8)"),
        ("time", np.inf, "'time' is infinite in 2 rows (index 3, 8)"),
        ("karno", -np.inf, "'karno' is infinite in 2 rows (index 3, 8)"),
        ("entry", 126, "'entry' is not before duration 'time' in 1 row (index 3)"),
        ("w", -0.5, "'w' has a negative weight in 2 rows (index 3, 8)"),
        ("w", np.inf, "'w' is infinite in 2 rows (index 3, 8)"),
    ],
)
def test_impossible_values_are_counted_and_located(data, name, cell, message):
    data = with_cells(data.assign(entry=0, w=1), name, {3: cell, 8: cell})
    assert message in refusal(data, entry_col="entry", weights_col="w")


def test_rows_keep_their_names_after_others_are_dropped(data):
    data = with_cells(data, "time", {0: None, 5: -1})
    assert "(index 'p5')" in refusal(data.rename(index="p{}".format))
    assert "(position 5)" in refusal(data.to_dict("list"))


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
def test_missing_values_drop_rows_by_one_mask(data, gap):
    holed = data.assign(unused=gap)
    for name, rows in {"time": [0], "status": [1], "karno": [1, 2], "celltype": [3]}.items():
        holed = with_cells(holed, name, dict.fromkeys(rows, gap))
    with pytest.warns(UserWarning, match=r"Dropped 4 rows \(index 0, 1, 2, 3\).* 2 in 'karno'"):
        result = fit(holed, strata="celltype")
    assert (result.n, result.n_dropped) == (133, 4)
    assert_same(result, fit(data[4:], strata="celltype"))


def test_rows_of_weight_zero_are_dropped(data):
    with pytest.warns(UserWarning, match=r"2 rows \(index 0, 1\) with weight 0"):
        result = fit(data.assign(w=(data.index > 1) * 1), weights_col="w")
    assert result.n_dropped == 2
    assert_same(result, fit(data[2:]))


@pytest.mark.parametrize(("shift", "scale"), [(18_000, 0.75), (0, 1e-6)])
def test_a_covariate_far_from_unit_scale(data, shift, scale):
    moved, plain = fit(data.assign(karno=shift + scale * data.karno)), fit(data)
    assert moved.changepoints == plain.changepoints
    np.testing.assert_allclose(
        moved.summary["coef"] * [scale, scale, 1], plain.summary["coef"], atol=1e-7
    )


def test_text_and_categories_take_treatment_coding(data):
    def terms(celltype):
        result = fit(data.assign(celltype=celltype), varying="celltype", changepoints=[50])
        return [term.removeprefix("celltype") for term in result.summary["term"][:6]]

    assert terms(data.celltype.astype(str)) == [
        f"[T.{level}]" for level in ("large", "smallcell", "squamous") for _ in range(2)
    ]
    spare = data.celltype.cat.set_categories(["none", *data.celltype.cat.categories, "other"])
    assert terms(spare) == [
        f"[T.{level}]" for level in ("smallcell", "adeno", "large") for _ in range(2)
    ]


def test_levels_that_differ_in_case_earn_a_warning(data):
    arms = np.array(["drug", "Drug", "placebo"])[data.index % 3]
    with pytest.warns(UserWarning, match="'Drug', 'drug', which differ only in case"):
        fit(data.assign(trt=arms))
    with pytest.warns(UserWarning, match="'site' has the levels 'Drug', 'drug'"):
        fit(data.assign(site=arms), strata="site")


def test_labels_that_look_the_same_are_one_level(data):
    spellings = np.array(["São Paulo", " São Paulo ", "Sa\u0303o\xa0Paulo"])[data.index % 3]
    assert_same(fit(data.assign(trt=np.where(data.trt == 1, "Bern", spellings))), fit(data))


@pytest.mark.parametrize("term", ["patient", "C(number)"])
def test_an_identifier_is_no_factor(term):
    data = cb.simulate(5000, 0.5, seed=1).assign(number=range(5000))
    data["patient"] = "P" + data.number.astype(str)
    message = refusal(data, "time", "event", varying="z", constant=term)
    assert "5,000 levels" in message
    assert f"'{term.removeprefix('C(').removesuffix(')')}'" in message


@pytest.mark.parametrize("value", [3, "a"])
def test_a_constant_term(data, value):
    assert f"'trt' is constant ({value!r} in every row" in refusal(data.assign(trt=value))


def test_nothing_to_fit(data):
    assert "no events: column 'status' marks all 137 rows" in refusal(data.assign(status=0))
    assert "no rows" in refusal(data[:0])
    assert "137 in 'karno'" in refusal(data.assign(karno=None))
    assert "Every weight" in refusal(data.assign(w=0), weights_col="w")
    assert "one cluster" in refusal(data.assign(site=1), cluster_col="site")
    assert "varying has no terms" in refusal(data, varying=[])


def test_too_few_events_for_the_changepoints(data):
    message = refusal(data[:12], constant=None, n_changepoints=3)
    assert "11 events" in message
    assert "At most 1" in message


@pytest.mark.parametrize(
    "name",
    [
        "karno score",
        "état",
        "ph.karno",
        "cost$",
        "a<b",
        "=1/0",
        "age + trt",
        "log(age)",
        "a`b",
        "C",
    ],
)
def test_column_names_are_never_evaluated(data, name):
    renamed = data.rename(columns={"karno": name})
    for varying in (name, [name]):
        result = fit(renamed, varying=varying)
        assert result.summary["term"][0] == name
        assert_same(result, fit(data))


@pytest.mark.parametrize(
    ("options", "nearest"),
    [
        ({"varying": "karnoo"}, "karno"),
        ({"varying": ["age", "KARNO"]}, "karno"),
        ({"varying": "age + log(karn)"}, "karno"),
        ({"varying": "tumour-size"}, "tumour_size"),
        ({"varying": "weight (kg"}, "weight (kg)"),
        ({"varying": "Weight (kg)"}, "weight (kg)"),
        ({"strata": "cell type"}, "celltype"),
        ({"event": "Status"}, "status"),
    ],
)
def test_a_mistyped_name_gets_the_nearest(data, options, nearest):
    data = data.assign(**{"tumour_size": data.age, "weight (kg)": data.age})
    assert f"did you mean '{nearest}'?" in refusal(data, **options)


def test_repeated_names_matter_only_if_used(data):
    assert_same(fit(pd.concat([data, data.age], axis=1)), fit(data))
    assert "2 columns are named 'karno'" in refusal(pd.concat([data, data.karno], axis=1))


def test_names_need_not_be_text(data):
    assert_same(fit(data.set_axis(range(8), axis=1), 2, 3, varying=4, constant=[0]), fit(data))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event": "time"}, "'time' is given as both duration_col and event_col"),
        ({"varying": "log(time)"}, "'time' is given as both duration_col and varying"),
        ({"constant": "status"}, "'status' is given as both event_col and constant"),
        ({"weights_col": "time"}, "both duration_col and weights_col"),
        ({"constant": "karno"}, "'karno' is in both varying and constant"),
        ({"strata": "trt"}, "'trt' is constant within the strata"),
        ({"entry_col": [0, 0]}, "entry_col must be one column's name"),
        ({"varying": np.arange(137)}, "varying must be a column's name"),
    ],
)
def test_a_column_in_the_wrong_role(data, options, message):
    assert message in refusal(data, **options)


@pytest.mark.parametrize("name", ["time", "karno"])
@pytest.mark.parametrize("cell", [">120", "unknown", "1,5"])
def test_a_stray_cell_is_shown(data, name, cell):
    message = refusal(with_cells(data, name, {7: cell}))
    assert f"'{name}' should hold numbers but has '{cell}' in 1 row (index 7)" in message


def test_a_stray_cell_in_a_dropped_row_makes_no_categories(data):
    data = with_cells(with_cells(data, "karno", {0: "points"}), "time", {0: None})
    assert "'karno' should hold numbers but has 'points'" in refusal(data)


def test_numbers_as_text_never_become_categories_unasked(data):
    with pytest.warns(UserWarning, match=r"'karno' holds numbers as text.*C\(karno\)"):
        assert_same(fit(data.astype({"karno": str, "time": str})), fit(data))
    assert "decimal" in refusal(data.assign(karno=data.karno.astype(str) + ",5"))
    staged = data.assign(trt=np.array(["1", "2", "3a"])[data.index % 3])
    assert "C(trt)" in refusal(staged)
    assert fit(staged, constant="C(trt)").summary["term"].iloc[-1] == "C(trt)[T.3a]"


def test_the_print_counts_each_status_value(data):
    status = np.where(data.index < 30, "[Not Available]", np.where(data.status, "Dead", "Alive"))
    result = fit(data.assign(status=status), event_value="Dead")
    dead = data.status[30:].sum()
    line = f"Events: 'Dead' ({dead}). Censored: '[Not Available]' (30), 'Alive' ({107 - dead})."
    assert line in str(result) and line in str(pickle.loads(pickle.dumps(result)))
    assert json.loads(result.to_json())["statuses"][1] == {
        "value": "[Not Available]",
        "event": False,
        "rows": 30,
    }
    causes = data.assign(status=np.where(data.index < 100, 0, data.index))
    assert "rarer values (26)." in " ".join(str(fit(causes, event_value=0)).split())
    assert "Censored" not in str(fit(data))


def test_timefix_says_when_it_merges_times_that_differ(data):
    before, after = R["shifted_event_times"]
    epoch = data.assign(time=data.time + 1.7e9)
    message = f"such as 1700000001 and 1700000002, leaving {after} of {before} distinct event"
    for analysis in (cb.fit, cb.score_process, cb.crossing_test):
        options = {"n_changepoints": 0} if analysis is cb.fit else {}
        with pytest.warns(cb.CodingWarning, match=message):
            analysis(epoch, "time", "status", varying="karno", **options)
    assert message in cb.screen(epoch, "time", "status", exposures="karno")["warning"][0]
    assert_as_r(fit(epoch, constant=None, n_changepoints=0, timefix=False), R["karno"])


@pytest.mark.parametrize(
    "times",
    [
        lambda time: time * 1e-9,
        lambda time: time.mask(time == 999, 1e12),
        lambda time: 1.7e9 + time * 1e6 + time.index % 2,
    ],
    ids=["tiny", "one huge", "seconds apart over years"],
)
def test_other_times_that_timefix_merges(data, times):
    with pytest.warns(cb.CodingWarning, match="timefix tied times that clearly differ"):
        fit(data.assign(time=times(data.time)), n_changepoints=0)


def test_continuous_times_that_meet_by_chance_earn_no_warning():
    table = cb.simulate(100_000, 0.5, seed=0)
    assert np.diff(np.sort(table.time)).min() < 1e-8
    for unit in (1, 365.25 * 86_400):
        result = cb.fit(
            table.assign(time=table.time * unit), "time", "event", varying="z", n_changepoints=0
        )
        assert not result.warnings

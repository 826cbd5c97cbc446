"""Times that were recorded in whole units give one answer in any unit, and print truly."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import coxbreak as cb
from coxbreak._model.since.lattice import lattice_unit

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

UNITS = [1 / 7, 1 / 365.25, 24.0, 86_400.0, np.pi]
PATIENTS = cb.datasets.load_rotterdam().iloc[::2]


def after_recurrence(unit, **options):
    table = PATIENTS.assign(
        time=PATIENTS["dtime"] * unit,
        relapse=PATIENTS["rtime"].where(PATIENTS["recur"] == 1) * unit,
    )
    return cb.fit_since(table, "time", "death", exposure_col="relapse", **options)


@pytest.mark.parametrize("unit", [1.0, *UNITS])
@pytest.mark.parametrize("shift", [0.0, 18_000.0])
def test_the_unit_is_found_although_no_two_times_are_neighbours(unit, shift):
    events, exposures = np.array([6.0, 16, 31, 4000]), np.array([0.0, 21, 21])
    times = [(own + shift) * unit for own in (events, exposures)]
    assert lattice_unit(*times, 1.5e-8 * times[0].mean()) == pytest.approx(unit, rel=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_arbitrary_times_have_none(seed):
    rng = np.random.default_rng(seed)
    events, days = np.sort(rng.exponential(100, 8)), np.arange(1.0, 9)
    assert lattice_unit(events, days, 1.5e-6) is None
    assert lattice_unit(days, events, 1.5e-6) is None


@pytest.mark.parametrize("unit", UNITS)
def test_the_second_clock_gives_one_answer_in_any_unit(unit):
    days, other = (after_recurrence(u, same_time="exposed") for u in (1.0, unit))
    ends = ["time", "lower", "upper"]
    assert_allclose(other.changepoint_table[ends], days.changepoint_table[ends] * unit, rtol=1e-9)
    figures = days.summary.columns[3:]
    assert_allclose(other.summary[figures], days.summary[figures], rtol=1e-6)
    assert other.conclusion.p_value == pytest.approx(days.conclusion.p_value, rel=1e-6)
    person_time = [[period.person_time for period in f._fitted.periods] for f in (days, other)]
    assert_allclose(person_time[1], np.multiply(person_time[0], unit), rtol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_printed_segment_holds_the_events_that_it_is_said_to(seed):
    """On untied times a cut is often the instant before an event, which six digits would pass."""
    table = cb.simulate(400, (-1.0, 0.5), 0.3, exposure=(0, 0.5), seed=seed)
    since = (table["time"] - table["exposure"]).where(table["event"] == 1)
    fits = {
        "exposure": (cb.fit_since(table, "time", "event", exposure_col="exposure"), since),
        "z": (
            cb.fit(table.assign(z=since.index % 2), "time", "event", varying="z"),
            table["time"].where(table["event"] == 1),
        ),
    }
    for term, (fit, times) in fits.items():
        rows = re.findall(rf"{term} +\(([\d.e-]+), ([\w.-]+)[\])] +(\d+)", str(fit))
        assert len(rows) == 2
        for start, stop, events in rows:
            assert ((float(start) < times) & (times <= float(stop))).sum() == int(events)
        lower, upper = re.search(r"region\n +\S+ +(\S+) to ([\w.]+)", str(fit)).groups()
        region = fit.confidence_region()
        assert float(lower) <= region.lower and region.upper <= float(upper)

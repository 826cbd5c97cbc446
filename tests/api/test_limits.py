"""A request beyond a stated limit is refused before any work on it."""

import numpy as np
import pytest

import coxbreak as cb

VETERAN = cb.datasets.load_veteran()
ENDLESS = range(10**30)
REQUESTS = {
    "contrast": (lambda fit, _: fit.contrast(VETERAN, "karno", (40, 80), np.ones(10**6)), 10**5),
    "intervals": (lambda fit, _: fit.predict_survival_interval(VETERAN, ENDLESS), 4 * 10**7),
    "ratios": (lambda fit, _: fit.hazard_ratio(ENDLESS), 4 * 10**7),
    "curves": (lambda fit, _: fit.predict_survival_function(VETERAN, ENDLESS), 2 * 10**8),
    "baseline": (lambda fit, _: fit.baseline_cumulative_hazard(ENDLESS), 2 * 10**8),
    "na_values": (lambda _, path: cb.read_table(path, na_values=ENDLESS), 10**5),
    "where": (lambda _, path: cb.read_table(path, where={"trt": ENDLESS}), 10**5),
    "breakpoints": (lambda *_: cb.breakpoints(ENDLESS, 1), 2 * 10**8),
    "simulate": (lambda *_: cb.simulate(10, 0.5, ENDLESS), 10**4),
}


@pytest.mark.parametrize(("ask", "limit"), REQUESTS.values(), ids=REQUESTS)
def test_too_many_values(ask, limit, tmp_path):
    VETERAN.to_csv(tmp_path / "data.csv")
    fit = cb.fit(VETERAN, "time", "status", varying="karno", changepoints=90)
    with pytest.raises(cb.DataError, match=f"the limit is {limit:,};"):
        ask(fit, tmp_path / "data.csv")


def test_too_many_restricted_means():
    table = cb.simulate(400_000, 0.5, censoring=0, seed=0)
    fit = cb.fit(table, "time", "event", varying="z", n_changepoints=0)
    with pytest.raises(cb.DataError, match=r"400,000 subjects over .* limit of 100,000,000,000"):
        fit.predict_restricted_mean(table, 5)

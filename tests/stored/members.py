"""Every public member of a result, as plain lists that JSON can hold and tests can compare."""

import dataclasses
import json
import re
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import coxbreak as cb

# Long arrays are compared at this many evenly spread places.
MOST_VALUES = 24


def _each_cut(read):
    return lambda fit, *_: [_or_error(read, fit, k) for k in range(len(fit.changepoints))]


def _survival(fit, subjects, times):
    later = fit.predict_survival_function(subjects, times, conditional_after=times[1])
    return [fit.predict_survival_function(subjects), later]


def _means(method):
    def call(fit, subjects, times):
        """Of a column that the model uses."""
        words = re.findall(r"\w+", " ".join(fit.summary["term"]))
        column = next(word for word in words if word in subjects.select_dtypes(["number", "bool"]))
        values = float(subjects[column].iloc[0]) + np.arange(2)
        return getattr(fit, method)(subjects, column, values, times)

    return call


def _regions(fit, index):
    region = fit.confidence_region
    return [region(index), region(index, 0.8), _or_error(region, index, method="davies")]


# For each class, the arguments that a method is tried with. Other members take none.
CALLS = {
    "ChangepointFit": {
        "profile": _each_cut(lambda fit, index: fit.profile(index)),
        "confidence_region": _each_cut(_regions),
        "hazard_ratio": lambda fit, subjects, times: fit.hazard_ratio(times),
        "predict_survival_function": _survival,
        "predict_restricted_mean": lambda fit, subjects, times: fit.predict_restricted_mean(
            subjects, times[-1]
        ),
        "shape_check": lambda fit, *_: read(fit.shape_check()),
        "predict_survival_interval": lambda fit, subjects, times: fit.predict_survival_interval(
            subjects, times
        ),
        "predict_risk": lambda fit, *arguments: fit.predict_risk(*arguments),
        "contrast": _means("contrast"),
        "standardize": _means("standardize"),
        "excess_risk": lambda fit, *arguments: fit.excess_risk(*arguments),
        "competing": lambda fit, *_: fit.competing and json.loads(fit.competing.to_json()),
        "to_json": lambda fit, *_: json.loads(fit.to_json()),
        "to_html": lambda fit, *_: fit._repr_html_(),
    }
}


def read(result, subjects=None, times=None, leave_out=()):
    """Each public member but the plots: its value, or that it raises a DataError."""
    calls, found = CALLS.get(type(result).__name__, {}), {}
    names = [n for n in dir(result) if not n.startswith(("_", "plot")) and n not in leave_out]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.CoxbreakWarning)
        for name in names:
            call = calls.get(name, lambda result, *_, name=name: _member(result, name))
            found[name] = _plain(_or_error(call, result, subjects, times))
    return found


def _member(result, name):
    member = getattr(result, name)
    return member() if callable(member) else member


def _or_error(function, *arguments, **keywords):
    try:
        return function(*arguments, **keywords)
    except cb.DataError:
        return "DataError"


def _plain(value):
    if isinstance(value, pd.DataFrame):
        columns = [(str(name), value[name].to_numpy()) for name in value.columns[:MOST_VALUES]]
        value = {"index": value.index.to_numpy(), **dict(columns)}
    elif dataclasses.is_dataclass(value):
        value = vars(value)
    elif isinstance(value, pd.Series):
        value = value.to_numpy()
    if isinstance(value, np.ndarray):
        places = np.unique(np.linspace(0, len(value) - 1, min(len(value), MOST_VALUES)).astype(int))
        return {"length": len(value), "values": _plain(value[places].tolist())}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def assert_matches(found, expected, rtol, place="", offered_later=()):
    """`found` may have more keys than `expected`: later releases add members and settings."""
    if isinstance(expected, dict):
        assert isinstance(found, dict) and expected.keys() <= found.keys(), place
        for key, item in expected.items():
            assert_matches(found[key], item, rtol, f"{place}/{key}", offered_later)
    elif isinstance(expected, list):
        assert isinstance(found, list) and len(found) == len(expected), place
        for k, (ours, theirs) in enumerate(zip(found, expected, strict=True)):
            assert_matches(ours, theirs, rtol, f"{place}/{k}")
    elif isinstance(expected, float):
        assert_allclose(found, expected, rtol=rtol, atol=1e-3 * rtol, err_msg=place)
    elif str(expected).startswith("DataError"):
        # Earlier releases stored an error's text too, which may change.
        assert found == "DataError" or place in offered_later, place
    else:
        assert found == expected, place

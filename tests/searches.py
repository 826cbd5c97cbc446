"""The search beside the exhaustive one, with proof of which of them ran."""

import numpy as np

from coxbreak._model import coordinate


def assert_reaches_the_exhaustive_maximum(fit, studies, monkeypatch):
    exhaust, calls = coordinate.CoordinateSearch.exhaust, []
    monkeypatch.setattr(
        coordinate.CoordinateSearch, "exhaust", lambda *args: calls.append(1) or exhaust(*args)
    )
    exhaustive = np.array([fit(study).log_likelihood for study in studies])
    assert len(calls) == len(studies)
    monkeypatch.setattr(coordinate, "EXHAUSTIVE_TIMES", 0)
    found = np.array([fit(study).log_likelihood for study in studies])
    assert len(calls) == len(studies)
    assert (found <= exhaustive + 1e-6).all()
    assert (found >= exhaustive - 1e-6).mean() >= 0.99

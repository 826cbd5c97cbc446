import pytest
from matplotlib import pyplot


@pytest.fixture(autouse=True)
def headless():
    """No test opens a window, or leaves a figure for the next one to find."""
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")

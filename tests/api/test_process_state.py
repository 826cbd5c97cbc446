"""Nothing changes what the whole process shares, and nothing piles up in it."""

import ast
import threading
import time
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import coxbreak as cb
from coxbreak._files import parsers
from coxbreak._model import basis

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")

VETERAN = cb.datasets.load_veteran()


def exposures_with_gaps(kind):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(len(VETERAN), 40))).add_prefix("x")
    if kind != "float64":
        table = table.gt(0).map({True: "yes", False: "no"}.get).astype(kind)
    return table.mask(rng.random(table.shape) < 0.03)


@pytest.mark.parametrize(
    ("kind", "constant"),
    [("float64", "ns(age, 3)"), ("object", "C(trt, contr.sum)"), ("category", "celltype")],
)
def test_a_threaded_screen_leaves_the_warning_filters_alone(kind, constant, monkeypatch):
    """Each swap of the filters, also by another library, lingers here so that any two meet."""
    inside, met = [], []

    class Lingering(warnings.catch_warnings):
        def __enter__(self):
            met.extend(set(inside) - {threading.get_ident()})
            inside.append(threading.get_ident())
            time.sleep(0.0005)
            return super().__enter__()

        def __exit__(self, *error):
            super().__exit__(*error)
            inside.remove(threading.get_ident())

    exposures = exposures_with_gaps(kind)
    options = {"exposures": list(exposures), "constant": constant}
    expected = cb.screen(VETERAN.join(exposures), "time", "status", **options, n_jobs=1)
    before = list(warnings.filters)
    monkeypatch.setattr(warnings, "catch_warnings", Lingering)
    found = cb.screen(VETERAN.join(exposures), "time", "status", **options, n_jobs=4)
    assert warnings.filters == before and not met
    assert found["error"].isna().all() and found.equals(expected)
    assert found["n_dropped"].tolist() == exposures.isna().sum().tolist()


def test_only_the_command_line_touches_settings_of_the_process():
    setters = {"catch_warnings", "simplefilter", "filterwarnings", "rc_context", "option_context"}
    setters |= {"set_option", "seterr", "setlocale", "chdir", "putenv"}
    users = {
        path.parent.name
        for path in Path(cb.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if {getattr(node, "attr", None), getattr(node, "id", None)} & setters
    }
    assert users == {"_cli"}


def test_a_page_is_the_same_each_time_without_a_setting_of_matplotlib():
    fit = cb.fit(VETERAN, "time", "status", varying="karno")
    assert matplotlib.rcParams["svg.hashsalt"] is None
    assert fit.to_html() == fit.to_html()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("late", ["x", "True", "1.5", ""])
def test_chunks_of_a_file_that_differ_in_type_raise_no_warning(late, tmp_path, monkeypatch):
    path = tmp_path / "data.csv"
    path.write_text("a,b\n" + "1,2\n" * 3000 + f"{late},2\n" * 3000)
    monkeypatch.setattr(parsers, "_LARGE_BYTES", float("inf"))
    whole = cb.read_table(path)
    monkeypatch.setattr(parsers, "_CHUNK_CELLS", 2000)
    pd.testing.assert_frame_equal(cb.read_table(path), whole)
    assert str(whole["a"].iloc[-1]) in (late, "<NA>", "nan")


def test_fits_on_other_data_do_not_keep_their_grids():
    basis._indicators.cache_clear()
    for count in range(1, 21):
        basis.Steps().values(count)
    used = basis._indicators.cache_info()
    assert used.misses > 16 >= used.currsize

"""A random table gives the same cohort from every container, format and dialect.

For a longer run, set COXBREAK_TABLES to the number of tables.
"""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from random_tables import SIZES, WITH_ARROW, WITHOUT_ARROW, draw

from coxbreak._data.cohort import build_cohort
from coxbreak._data.roles import Names

TABLES = int(os.environ.get("COXBREAK_TABLES", 7))
CARRIERS = WITHOUT_ARROW | (WITH_ARROW if importlib.util.find_spec("pyarrow") else {})
# A None in `sys.modules` would not do: the compiled part of pandas 2.2 takes it for the module.
HIDE_PYARROW = """
import sys
from importlib.machinery import PathFinder

import pytest

find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *where: None if name == "pyarrow" else find(name, *where)
"""


def size_of(seed):
    small, beyond_sample, beyond_chunk = SIZES
    return beyond_chunk if seed % 12 == 0 else beyond_sample if seed % 6 == 1 else small


def expected_of(truth):
    table = pd.DataFrame(truth.columns, dtype=object)
    kept = np.flatnonzero(table.notna().all(axis=1))
    table = table.iloc[kept]
    others = sorted(set(table["arm"]))[1:]
    return {
        "rows": kept,
        "event": truth.event[kept],
        "names": [f"C(arm)[T.{level}]" for level in others],
        "strata": [f"site={site}" for site in table["site"]],
        "clusters": pd.factorize(table["id"])[0],
        "numbers": np.array(
            [truth.days[kept], table["x"], *(table["arm"] == level for level in others)],
            dtype=float,
        ),
    }


def found_in(cohort):
    return {
        "rows": np.arange(len(cohort.event)) if cohort.rows is None else cohort.rows,
        "event": cohort.event,
        "names": list(cohort.schema.constant),
        "strata": np.array(cohort.schema.strata_labels)[cohort.strata],
        "clusters": pd.factorize(cohort.clusters)[0],
        "numbers": np.array([cohort.duration, *cohort.columns]),
    }


@pytest.mark.parametrize("seed", range(TABLES))
def test_every_carrier_gives_the_cohort_that_was_drawn(seed, tmp_path):
    rng, n = np.random.default_rng(seed), size_of(seed)
    truth = draw(rng, n)
    expected = expected_of(truth)
    roles = {"varying": "x", "constant": "C(arm)", "strata": "site", "cluster_col": "id"}
    for name, carry in CARRIERS.items():
        if n == max(SIZES) and "csv" not in name and "parquet" not in name:
            continue  # only these are read in chunks
        table = carry(truth.columns, rng, tmp_path)
        found = found_in(build_cohort(table, Names("time", "status", **roles, **truth.options)))
        for key, values in expected.items():
            if (name, key) == ("xlsx", "numbers"):  # openpyxl writes 16 digits
                np.testing.assert_allclose(found[key], values, rtol=1e-15)
            else:
                np.testing.assert_array_equal(found[key], values, err_msg=f"{key} from {name}")


@pytest.mark.skipif("arrow" not in CARRIERS, reason="this is the run without pyarrow")
def test_the_same_without_pyarrow():
    script = (
        HIDE_PYARROW + f"sys.exit(pytest.main(['-qx', '-p', 'no:cacheprovider', {__file__!r}]))"
    )
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=root)
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"{TABLES} passed, 1 skipped" in done.stdout

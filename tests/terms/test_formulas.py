"""Formulas: their columns, their refusals, and the same encoding for new subjects."""

import pickle

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest
from reference.inputs import R, assert_as_r

from coxbreak import DataError, fit
from coxbreak._data.cohort import build_cohort
from coxbreak._data.roles import Names
from coxbreak.datasets import load_veteran

FORMULAS = [
    "karno + C(celltype)",
    "C(celltype, contr.treatment('large'))",
    "C(celltype, Treatment(reference='adeno')) + C(trt, contr.treatment(base=2))",
    "C(celltype, levels=['large', 'adeno', 'squamous', 'smallcell'])",
    "C(celltype, contr.sum)",
    "celltype * karno",
    "celltype * C(trt)",
    "celltype:karno",
    "C(trt) / celltype",
    "(karno + age + prior) ** 2",
    "log(karno) + I(age**2) + np.sqrt(diagtime) + {karno / age}",
    "center(age) + scale(karno)",
    "bs(age, df=4) + poly(karno, 2)",
    "I(karno > 50) + C(age > 60) + I(celltype == 'large')",
]


@pytest.fixture
def data():
    return load_veteran()


def cohort(data, varying, constant=None, **options):
    return build_cohort(
        data, Names("time", "status", varying=varying, constant=constant, **options)
    )


@pytest.mark.parametrize("formula", FORMULAS)
def test_columns_equal_formulaic_without_its_intercept(data, formula):
    expected = formulaic.model_matrix(formula, data).drop(columns="Intercept")
    found = cohort(data, formula)
    assert found.schema.varying == tuple(expected.columns)
    np.testing.assert_allclose(np.column_stack(found.columns), expected.astype(float), atol=1e-12)


@pytest.mark.parametrize("formula", FORMULAS)
def test_new_subjects_get_the_same_encoding(data, formula):
    built = cohort(data, formula)
    schema, expected = pickle.loads(pickle.dumps(built.schema)), np.column_stack(built.columns)
    for subjects, rows in (
        (data[100:103], slice(100, 103)),
        (pl.from_pandas(data[100:103]), slice(100, 103)),
        (data.iloc[70], slice(70, 71)),
        (data.iloc[70].to_dict(), slice(70, 71)),
    ):
        np.testing.assert_allclose(schema.encode(subjects)[0], expected[rows], atol=1e-12)


def test_a_pickled_schema_holds_no_rows_and_no_foreign_objects(data):
    formula = "C(celltype, contr.treatment('large')) + bs(age, df=4) + center(karno)"
    stored = pickle.dumps(cohort(pd.concat([data] * 100), formula, strata="trt").schema)
    assert len(stored) < 3000
    assert b"formulaic" not in stored
    assert b"pandas" not in stored


@pytest.mark.parametrize("main", ["celltype", "C(celltype)"])
def test_main_effects_count_wherever_they_stand(data, main):
    contrasts = tuple(f"karno:celltype[T.{level}]" for level in ("smallcell", "adeno", "large"))
    assert cohort(data, "karno:celltype", f"karno + {main}").schema.varying == contrasts
    assert cohort(data, "karno", "karno:celltype").schema.constant == contrasts
    assert len(cohort(data, "C(trt):celltype", f"C(trt) + {main}").schema.varying) == 3


@pytest.mark.parametrize(
    ("formula", "width"),
    [("celltype:C(trt)", 7), ("celltype:C(trt):C(prior)", 15), ("0 + celltype", 3)],
)
def test_factors_never_span_the_baseline(data, formula, width):
    columns = np.column_stack([np.ones(len(data)), *cohort(data, formula).columns])
    assert columns.shape[1] == np.linalg.matrix_rank(columns) == width + 1


def test_strata_stand_in_for_a_main_effect(data):
    assert len(cohort(data, "C(trt):celltype", strata="celltype").schema.varying) == 4


def test_a_list_mixes_names_and_terms(data):
    data["a + b"] = data.age
    assert cohort(data, ["a + b", "log(karno)", "a + b"]).schema.varying == ("a + b", "log(karno)")


def test_unusual_names_inside_formulas(data):
    data = data.rename(columns={"karno": "ph.karno", "age": "âge (y)", "prior": "scale"})
    found = cohort(data, "ph.karno + log(ph.karno) + center(`âge (y)`) + `âge (y)`:scale(scale)")
    np.testing.assert_allclose(found.columns[1], np.log(data["ph.karno"]))
    np.testing.assert_allclose(found.columns[2], data["âge (y)"] - data["âge (y)"].mean())


def test_transforms_learn_from_the_kept_rows_only(data):
    data["karno"] = data.karno.where(data.celltype != "squamous")
    found = cohort(data, "center(age) + celltype", "karno")
    assert found.columns[0].mean() == pytest.approx(0, abs=1e-12)
    assert found.schema.varying[1:] == ("celltype[T.adeno]", "celltype[T.large]")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("log(prior)", r"'log\(prior\)' is undefined or infinite in 97 rows \(index 0, 2,"),
        ("sqrt(karno - 15)", r"undefined or infinite in 1 row \(index 117\)"),
        ("log(celltype)", r"'log\(celltype\)' cannot be computed"),
        ("I(karno.sum())", "one value a row"),
        ("karno +", "neither a column nor a valid formula"),
        ("log(karno", "neither a column nor a valid formula"),
        ("time ~ karno", "give only the terms"),
        ("karno - age", r"removes 'age'.*I\(a - b\)"),
        ("karno + age^2", "is not a power"),
        ("age / 10", r"inside I\(\)"),
        ("factor(trt)", r"cannot use factor\(\)"),
        ("lag(karno)", r"cannot use lag\(\)"),
        ("I(age^2)", "cannot be computed"),
        ("I(~age)", "cannot be computed"),
        ("ns(prior, 3)", "knots must lie strictly between 0 and 10"),
        ("ns(age, 3, knots=[50])", "either knots, or a df"),
        ("I(2)", "uses no column"),
        ("C(celltype, contr.treatment('tiny'))", "the levels are 'squamous', 'smallcell'"),
        ("C(celltype, levels=['large', 'adeno'])", "lacks 'squamous', 'smallcell'"),
        ("celltype + C(celltype)", "adds nothing"),
        ("I(karno > 0)", "is constant"),
    ],
)
def test_refusals(data, formula, message):
    with pytest.raises(DataError, match=message) as caught:
        cohort(data, formula)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("varying", "constant", "message"),
    [
        ([f"x{i}" for i in range(51)], None, "51 varying terms, and the limit is 50"),
        ("z", [f"x{i}" for i in range(500)], "501 terms, and the limit is 500"),
        ("C(a)", None, r"99 varying columns, 99 of them from 'C\(a\)', and the limit is 50"),
        ("z", "C(a):C(b):C(c)", r"999,999 of them from 'C\(a\):C\(b\):C\(c\)'"),
        ("z", "*".join(f"x{i}" for i in range(40)), "too many terms"),
        ("z", "(" + "+".join(f"x{i}" for i in range(40)) + ")**20", "too many terms"),
        ("z", "bs(x0, df=1000000)", "the limit is 500"),
    ],
    ids=range(7),
)
def test_limits(varying, constant, message):
    values = np.arange(1000)
    table = dict.fromkeys(["time", "z", *(f"x{i}" for i in range(500))], values)
    table |= dict.fromkeys("abc", values % 100) | {"status": values % 2}
    with pytest.raises(DataError, match=message):
        cohort(table, varying, constant)


@pytest.mark.parametrize(
    ("formula", "subject", "message"),
    [
        ("karno + age", {"karno": 50}, "no column 'age'"),
        ("karno", {"karno": [50, None]}, r"'karno' is missing in 1 row \(position 1\)"),
        ("karno", {"karno": "high"}, "should hold numbers but has 'high'"),
        ("karno", {"karno": []}, "no rows"),
        ("celltype", {"celltype": "tiny"}, "has 'tiny'.*not seen"),
        ("I(celltype == 'large')", {"celltype": "Large"}, "has 'Large'.*not seen"),
        ("log(karno)", {"karno": 0}, "undefined or infinite"),
        ("bs(age, df=4)", {"age": 120}, "cannot be computed"),
        ("I(age - age.mean())", {"age": 50}, "depends on the other rows"),
        ("I(age > np.median(age))", {"age": 50}, "depends on the other rows"),
    ],
)
def test_new_subjects_that_cannot_be_encoded(data, formula, subject, message):
    schema = cohort(data, formula).schema
    with pytest.raises(DataError, match=message):
        schema.encode(subject)


def plain_fit(data, formula):
    return fit(data, "time", "status", varying=formula, n_changepoints=0)


@pytest.mark.parametrize("formula", R["formulas"])
def test_booleans_and_natural_splines_give_rs_fit(data, formula):
    assert_as_r(plain_fit(data, formula), R["formulas"][formula])


def test_boolean_columns_add_up(data):
    found = plain_fit(data.assign(fit=data.karno > 50, old=data.age > 60), "I(fit + old)")
    assert_as_r(found, R["formulas"]["I((karno > 50) + (age > 60))"])


def test_ns_goes_on_in_a_line_as_in_r(data):
    schema = pickle.loads(pickle.dumps(cohort(data, "ns(age, 3)").schema))
    np.testing.assert_allclose(schema.encode({"age": R["ns_ages"]})[0], R["ns_basis"], atol=1e-12)


@pytest.mark.parametrize("basis", ["cr", "cs"])
def test_cr_is_a_natural_spline_with_knots_among_the_distinct_values(data, basis):
    found = plain_fit(data, f"{basis}(age, df=3)")
    assert found.log_likelihood == pytest.approx(R["cr"]["loglik"], rel=1e-9)


@pytest.mark.parametrize("basis", ["cr", "cc"])
def test_splines_leave_the_baseline_alone(data, basis):
    built = cohort(data, f"{basis}(age, df=3)")
    columns = np.column_stack(built.columns)
    assert np.linalg.matrix_rank(np.column_stack([np.ones(137), columns])) == 4
    np.testing.assert_allclose(built.schema.encode(data[5:6])[0], columns[5:6], atol=1e-12)
    unconstrained = cohort(data, f"{basis}(age, df=3, constraints=None)").columns
    np.testing.assert_allclose(np.sum(unconstrained, axis=0), 1)

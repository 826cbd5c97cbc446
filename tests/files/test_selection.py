"""`where`, `na_values` and `date_format`, and the warning that leads to `where`."""

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from reference.inputs import R, assert_as_r

import coxbreak as cb
from coxbreak._files.reader import FileTable

pytestmark = pytest.mark.filterwarnings("error::coxbreak.CoxbreakWarning")

WRITERS = {
    "csv": lambda data, path: data.to_csv(path, index=False),
    "parquet": lambda data, path: data.to_parquet(path),
    "xlsx": lambda data, path: data.to_excel(path, index=False),
    "xpt": lambda data, path: pyreadstat.write_xport(data, str(path)),
    "sav": lambda data, path: pyreadstat.write_sav(data, str(path)),
    "dta": lambda data, path: pyreadstat.write_dta(data, str(path)),
}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def save(data):
        WRITERS[request.param](data, path := tmp_path / f"data.{request.param}")
        return path

    return save


@pytest.fixture
def data():
    return cb.datasets.load_veteran().astype({"celltype": str})


@pytest.fixture
def adam(data):
    overall = pd.DataFrame({"AVAL": data.time, "CNSR": 1 - data.status, "KARNO": data.karno})
    progression = overall.assign(AVAL=overall.AVAL / 2, PARAMCD="PFS")
    return pd.concat([progression, overall.assign(PARAMCD="OS")], ignore_index=True)


def adam_fit(table, **options):
    return cb.fit(
        table, "AVAL", "CNSR", varying="KARNO", event_value=0, n_changepoints=0, **options
    )


def test_stacked_endpoints_earn_a_warning_that_names_where(adam, save):
    path = save(adam)
    with pytest.warns(cb.CodingWarning, match=r"'OS', 'PFS'.*where=\{'PARAMCD': 'OS'\}"):
        assert adam_fit(path).n == 274
    assert_as_r(adam_fit(cb.read_table(path, where={"PARAMCD": "OS"})), R["karno"])
    assert_as_r(adam_fit(FileTable(path, where={"paramcd": "OS"})), R["karno"])


def test_stacked_endpoints_in_memory(adam):
    renamed = adam.rename(columns={"PARAMCD": "PARAM"})
    for table in (adam, pl.from_pandas(adam).lazy(), renamed):
        with pytest.warns(cb.CodingWarning, match="holds the endpoints 'OS', 'PFS'"):
            adam_fit(table)
    assert adam_fit(adam, strata="PARAMCD").n == 274
    assert adam_fit(adam[137:]).n == 137


def test_where_takes_numbers_text_lists_and_missing(data, save):
    data["note"] = np.where(data.index < 5, None, "seen")
    path = save(data)

    def kept(**where):
        return cb.read_table(path, columns="time", where=where)["time"].tolist()

    assert kept(trt=2) == kept(trt="2") == kept(trt=2.0) == data.query("trt == 2").time.tolist()
    both = data.query("trt == 1 and celltype in ['adeno', 'large']")
    assert kept(trt=1, celltype=["adeno", "large"]) == both.time.tolist()
    assert kept(note=None) == kept(note="") == data.time[:5].tolist()


def test_rows_keep_their_place_in_the_file(adam, save):
    adam.loc[140, "AVAL"] = -1
    with pytest.raises(cb.DataError, match=r"negative in 1 row \(data row 141\)"):
        adam_fit(FileTable(save(adam), where={"PARAMCD": "OS"}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"where": {"celltype": "tiny"}},
            "asks for 'tiny' in column 'celltype', which holds 'squa",
        ),
        ({"where": {"trt": [1, 3]}}, "asks for 3 in column 'trt', which holds 1, 2"),
        ({"where": {"trt": 1, "time": 999}}, "meets all the conditions"),
        ({"where": {"tret": 1}}, "did you mean 'trt'"),
        ({"where": "trt=1"}, "where must map columns to values"),
        ({"where": {"trt": len}}, "where takes words, numbers or dates"),
        ({"na_values": [["a"]]}, "na_values takes words, numbers or dates"),
        ({"na_values": {"tret": 1}}, "did you mean 'trt'"),
        ({"date_format": "dd/mm/yyyy"}, "must be a format such as"),
        ({"date_format": "%Y-%Q"}, "must be a format such as"),
        ({"date_format": "%Y %Y"}, "must be a format such as"),
    ],
)
def test_options_that_cannot_be_met(data, options, message, write):
    with pytest.raises(cb.DataError, match=message):
        cb.read_table(write(data.to_csv(index=False)), **options)


def test_na_values_drop_an_unknown_status(data, save):
    status = np.where(data.index < 30, "[Not Available]", np.where(data.status, "Dead", "Alive"))
    table = cb.read_table(save(data.assign(status=status)), na_values=["[Not Available]"])
    with pytest.warns(cb.DroppedRowsWarning, match="30 in 'status'"):
        found = cb.fit(
            table, "time", "status", varying="karno", event_value="Dead", n_changepoints=0
        )
    assert_as_r(found, R["first_30_dropped"])


def test_na_values_that_are_numbers_for_all_columns_or_for_one(save):
    path = save(pd.DataFrame({"a": [1, -99, 3], "b": [-99.0, 0.5, 1.5], "c": ["x", "-99", "y"]}))
    for marks in (-99, "-99", [-99.0, "-99"]):
        assert cb.read_table(path, na_values=marks).isna().sum().tolist() == [1, 1, 1]
    assert cb.read_table(path, na_values={"b": -99}).isna().sum().tolist() == [0, 1, 0]


@pytest.mark.parametrize("marks", ["unknown", {"a": "unknown"}])
def test_a_word_for_missing_leaves_numbers(marks, write):
    path = write("a,b\n" + "1.5,x\n" * 1500 + "unknown,unknown\n")
    table = cb.read_table(path, na_values=marks)
    assert table["a"].dtype == float and table.isna().sum().tolist() == [1, marks == "unknown"]


def test_na_values_keep_long_identifiers_whole(write):
    found = cb.read_table(write(f"id,x\n{2**60 + 1},1\n-1,2\n"), na_values=-1)["id"]
    assert found[0] == 2**60 + 1 and pd.isna(found[1])


def test_labelled_values_answer_to_their_code_and_their_label(tmp_path):
    labels = {"arm": {1: "drug", 2: "placebo"}, "age": {999: "unknown"}}
    table = pd.DataFrame({"arm": [1.0, 2, 9], "age": [50.0, 999, 60]})
    pyreadstat.write_sav(table, path := str(tmp_path / "x.sav"), variable_value_labels=labels)
    found = cb.read_table(path, na_values=[9, "unknown"])
    assert found["arm"].cat.codes.tolist() == [0, 1, -1] and found["age"].isna().sum() == 1
    for value in (1, "1", "drug"):
        assert cb.read_table(path, where={"arm": value})["age"].tolist() == [50]


def test_date_format_reads_the_columns_that_are_written_in_it(save):
    table = pd.DataFrame(
        {"a": ["01/02/11", "NA", "03/02/11"], "note": ["01/02/11", "today", "lost"], "x": [1, 2, 3]}
    )
    found = cb.read_table(save(table), date_format="%d/%m/%y")
    assert found["a"].dt.strftime("%F").fillna("").tolist() == ["2011-02-01", "", "2011-02-03"]
    assert found["note"].tolist() == table["note"].tolist()


def test_a_cell_that_does_not_fit_date_format(write):
    path = write("a,x\n01/02/2011,1\n02/20/2011,2\n02/21/2011,3\n")
    with pytest.raises(cb.DataError, match=r"'02/20/2011', '02/21/2011' in 2 rows \(data row 2, 3"):
        cb.read_table(path, date_format="%d/%m/%Y")


@pytest.mark.parametrize(("cell", "layout"), [(20110301, "%Y%m%d"), (1032011, "%d%m%Y")])
def test_dates_that_look_like_numbers(cell, layout, save):
    table = pd.DataFrame({"a": [cell, np.nan], "id": [12345678, 87654321], "x": [1, 2]})
    found = cb.read_table(save(table), date_format=layout)
    assert found["a"][0] == pd.Timestamp("2011-03-01") and pd.isna(found["a"][1])
    assert found["id"].tolist() == table["id"].tolist()


def test_a_number_that_is_no_date_among_dates(write):
    path = write("a,x\n20110301,1\n20110302,1\n99999999,1\n")
    with pytest.raises(cb.DataError, match=r"'99999999' in 1 row.*na_values"):
        cb.read_table(path, date_format="%Y%m%d")
    assert cb.read_table(path, date_format="%Y%m%d", na_values=99999999)["a"].count() == 2


def test_whole_floats_count_as_whole_numbers(write):
    assert list(cb.read_table(write("x,y\na,b\n1,2\n"), skip_rows=1.0)) == ["a", "b"]

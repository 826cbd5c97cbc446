"""Files in each format and dialect give the clean table's fit, or say what is wrong."""

import gzip
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import coxbreak as cb

pytestmark = [
    pytest.mark.filterwarnings("error::coxbreak._errors.CodingWarning"),
    pytest.mark.filterwarnings("error::coxbreak._errors.DroppedRowsWarning"),
    pytest.mark.filterwarnings("ignore::coxbreak._errors.OpenRegionWarning"),
]


@pytest.fixture(scope="module")
def data():
    table = cb.datasets.load_veteran().astype({"celltype": str})
    return table.assign(time=table.time / 7, age=table.age / 10)


def fit(data, **options):
    return cb.fit(data, "time", "status", varying="karno", constant=["age", "celltype"], **options)


def assert_same_fit(path, data, **options):
    found, expected = fit(path, **options), fit(data)
    assert list(found.summary["term"]) == list(expected.summary["term"])
    np.testing.assert_allclose(found.changepoints, expected.changepoints, rtol=1e-13)
    np.testing.assert_allclose(found.summary["coef"], expected.summary["coef"], atol=1e-9)
    assert found.n == expected.n


def csv(data, **options):
    return data.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def titled_workbook(data, path):
    with pd.ExcelWriter(path) as book:
        data[:50].to_excel(book, index=False, startrow=3, startcol=1)
        data[50:].to_excel(book, index=False, header=False, startrow=55, startcol=1)
        book.sheets["Sheet1"]["A1"] = "Lung cancer trial"


FORMATS = {
    "data.csv": lambda data, path: data.to_csv(path),
    "data.csv.gz": lambda data, path: data.to_csv(path, index=False),
    "data.tsv.gz": lambda data, path: data.to_csv(path, sep="\t", index=False),
    "data.parquet": lambda data, path: data.to_parquet(path),
    "data.xlsx": lambda data, path: data.to_excel(path, index=False),
    "titled.xlsx": titled_workbook,
    "data.dta": lambda data, path: data.to_stata(path),
    "data.xpt": lambda data, path: pyreadstat.write_xport(data, str(path)),
    "DATA.SAV": lambda data, path: pyreadstat.write_sav(data, str(path)),
    "data.zsav": lambda data, path: pyreadstat.write_sav(data, str(path), compress=True),
}

DIALECTS = {
    "byte-order mark": lambda data: csv(data).encode("utf-8-sig"),
    "utf-16": lambda data: csv(data, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda data: csv(data).encode("utf-16-le"),
    "windows-1252": lambda data: csv(data.assign(site="Zürich")).encode("cp1252"),
    "decimal commas": lambda data: csv(data, sep=";", decimal=","),
    "tabs and decimal commas": lambda data: csv(data, sep="\t", decimal=","),
    "semicolons": lambda data: csv(data, sep=";"),
    "declared separator": lambda data: "sep=|\n" + csv(data, sep="|"),
    "carriage returns": lambda data: csv(data, lineterminator="\r"),
    "all quoted": lambda data: csv(data, quoting=1),
    "title": lambda data: "Lung cancer, 1980\n\n" + csv(data),
    "padded title": lambda data: "Lung cancer,,,,,,,\nExported,2020,,,,,,\n,,,,,,,\n" + csv(data),
    "blank lines": lambda data: "\n" + csv(data, lineterminator="\n\n"),
    "empty rows": lambda data: csv(data) + ",,,,,,,\n" * 3,
    "padded cells": lambda data: csv(data).replace(",", " , "),
    "trailing separator": lambda data: (
        csv(data[:0]) + csv(data, header=False, lineterminator=",\n")
    ),
    "notes": lambda data: csv(data.assign(note='moved, then\n"lost"')),
    "no last newline": lambda data: csv(data).rstrip(),
    "TRUE": lambda data: csv(data.assign(status=np.where(data.status, "TRUE", "FALSE"))),
    "yes": lambda data: csv(data.assign(status=np.where(data.status, "yes", "no"))),
    "gzip without its suffix": lambda data: gzip.compress(csv(data).encode()),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_fit(data, name, tmp_path):
    FORMATS[name](data, tmp_path / name)
    assert_same_fit(tmp_path / name, data)
    chosen = cb.read_table(str(tmp_path / name), columns=["karno", "time"])
    pd.testing.assert_frame_equal(chosen, data[["karno", "time"]], check_dtype=False)


@pytest.mark.parametrize("name", DIALECTS)
def test_each_dialect_gives_the_same_fit(data, name, write):
    assert_same_fit(write(DIALECTS[name](data)), data)


@pytest.mark.parametrize("mark", ["", "NA", ".", " NA ", "#N/A"])
def test_missing_marks(data, mark, write):
    holed = data.assign(
        age=data.age.where(data.index != 0), celltype=data.celltype.where(data.index != 1)
    )
    with pytest.warns(UserWarning, match=r"Dropped 2 rows \(data row 1, 2\)"):
        assert_same_fit(write(csv(holed, sep=";", decimal=",", na_rep=mark)), data[2:])


def test_values_are_kept_as_written(write):
    table = cb.read_table(write(f"arm,id,x,ok\nNone,{2**60 + 1},0.1,true\ndrug,,1e-300,\n"))
    assert list(table.arm) == ["None", "drug"]
    assert int(table.id[0]) == 2**60 + 1
    np.testing.assert_allclose(table.x, [0.1, 1e-300], rtol=1e-15)
    assert table.ok.dtype == "boolean"


def test_a_late_change_of_type_is_read_in_full(write):
    table = cb.read_table(write("a,b\n" + "1,2\n" * 2000 + "1.5,>120\n"))
    assert list(table.iloc[-1]) == [1.5, ">120"]


@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ","}])
def test_a_stray_cell_is_shown(data, dialect, write):
    lines = csv(data[["time", "status", "karno", "celltype", "age"]], **dialect).splitlines()
    lines[5] = lines[5][:-3] + ">120"
    with pytest.raises(cb.DataError, match=r"'age'.* has '>120' in 1 row \(data row 5\)"):
        fit(write("\n".join(lines)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "a,b,c\n1,2,3\n1,2,5,3\n1,2,3\n",
            "Line 3 of 'data.csv' has 4 fields where the header has 3",
        ),
        ("a,b,c\n1,2,3\n1,2\n1,2,3,4\n1,2,3\n", "Line 3 of 'data.csv' has 2 fields"),
        ('"a","b"\n"1",5,6\n"2",7,8\n', "row names"),
        ('a,b\n1,"x\n2,y\n3,z\n', "cannot be read|unclosed quote"),
        ("a,b\nx,1\ny,2\nTotal,3\n", "starts with 'Total'"),
        ("a,b\nx,1\ny,2\nTotal,3" + "\n" * 9, "starts with 'Total'"),
        ("1.5,1,60\n2.5,0,70\n", "seems to have no header"),
        ("a;b\n1.799;1\n72;0\n", "'a' has '1.799', whose point may mark decimals or thousands"),
        ("a;b\n1.799;1,5\n72;0\n", "'a' has '1.799', whose point may mark decimals or thousands"),
        ("", "no header or data"),
        (b"\x00\x01\x02binary\x00", "not text or a known table format"),
        (b"a,b\n\x81,1\n", "name its code page"),
        (gzip.compress(b"a,b\n" + b"1,2\n" * 100, mtime=0)[:-12], "cannot be read"),
    ],
    ids=range(13),
)
def test_ambiguous_or_damaged_text(text, message, write):
    with pytest.raises(cb.DataError, match=message):
        cb.read_table(write(text))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a;b\n1.799;1\n72;0\n", {"decimal": "."}, [1.799, 72]),
        ("a;b\n1.799;1\n72,5;0\n", {"decimal": ",", "thousands": "."}, [1799, 72.5]),
        ("a;b\n1.799;1\n72;0\n", {"thousands": "."}, [1799, 72]),
        ('a,b\n"1,799",1\n72.5,0\n', {"thousands": ","}, [1799, 72.5]),
        ('a,b\n"1,5",1\n72,0\n', {"decimal": ","}, [1.5, 72]),
        ("a  b\n1  1\n72 0\n", {"sep": " "}, [1, 72]),
        ("x,y\na,b\n1,1\n72,0\n", {"skip_rows": 1}, [1, 72]),
    ],
)
def test_options_settle_the_dialect(text, options, expected, write):
    assert list(cb.read_table(write(text), **options)["a"]) == expected


@pytest.mark.parametrize("rows", [1, 100_000])
def test_a_guessed_code_page_is_announced(rows, write):
    path = write("site,x\n" + "Bern,1\n" * rows + "Zürich,2\n", "cp1252")
    with pytest.warns(UserWarning, match="read as Windows-1252; if 'Zürich' looks wrong"):
        assert cb.read_table(path).site.iloc[-1] == "Zürich"
    assert cb.read_table(write("site,x\nŁódź,1\n", "cp1250"), encoding="cp1250").site[0] == "Łódź"


def test_names_may_be_numbers(write):
    table = cb.read_table(write("time,1007,1008,1009\n1,2,3,4\n5,6,7,8\n"))
    assert list(table.columns) == ["time", "1007", "1008", "1009"]


def test_repeated_names_are_not_renamed(write):
    path = write("a,a,b\n1,2,3\n")
    assert list(cb.read_table(path).columns) == ["a", "a", "b"]
    with pytest.raises(cb.DataError, match="2 columns are named 'a'"):
        cb.read_table(path, columns="a")


@pytest.mark.parametrize("name", ["x.parquet", "x.xlsx", "x.dta", "x.sas7bdat", "x.sav"])
def test_missing_and_damaged_files(name, tmp_path):
    with pytest.raises(cb.DataError, match=f"{name}' does not exist"):
        cb.read_table(tmp_path / name)
    (tmp_path / name).write_bytes(b"not what it seems")
    with pytest.raises(cb.DataError, match=f"{name}' cannot be read"):
        cb.read_table(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("x.parquet", "pyarrow.parquet", "arrow"),
        ("x.xlsx", "python_calamine", "excel"),
        ("x.sas7bdat", "pyreadstat", "stats"),
    ],
)
def test_a_missing_extra_is_named(name, module, extra, tmp_path, monkeypatch):
    (tmp_path / name).touch()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(cb.DataError, match=rf"coxbreak\[{extra}\]"):
        cb.read_table(tmp_path / name)


def test_sheets(data, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(columns=["Exported in 2020"]).to_excel(book, sheet_name="cover", index=False)
        data[:2].to_excel(book, sheet_name="pilot", index=False)
        data[:5].to_excel(book, sheet_name="trial", index=False)
    with pytest.warns(UserWarning, match="sheets 'pilot', 'trial', and the first was read"):
        assert len(cb.read_table(path)) == 2
    assert len(cb.read_table(path, sheet="trial")) == len(cb.read_table(path, sheet=2)) == 5
    with pytest.raises(cb.DataError, match="no sheet 'main'; its sheets are 'cover', 'pilot'"):
        cb.read_table(path, sheet="main")


def test_parquet_keeps_categories(tmp_path):
    data = cb.datasets.load_veteran().astype({"trt": "category"})
    data.to_parquet(tmp_path / "data.parquet")
    pd.testing.assert_frame_equal(cb.read_table(tmp_path / "data.parquet"), data)


@pytest.fixture(params=["dta", "sav"])
def labelled(request, tmp_path):
    def labelled(data, labels):
        path = tmp_path / f"data.{request.param}"
        getattr(pyreadstat, f"write_{request.param}")(data, str(path), variable_value_labels=labels)
        return path

    return labelled


def test_labelled_factors_and_status(labelled):
    data = cb.datasets.load_veteran()
    labels = {
        "celltype": dict(enumerate(data.celltype.cat.categories, 1)),
        "status": {0: "Alive", 1: "Dead"},
    }
    path = labelled(data.assign(celltype=data.celltype.cat.codes.astype(int) + 1), labels)
    for event_value in (None, 1, "1", "Dead"):
        assert_same_fit(path, data, event_value=event_value)
    assert_same_fit(cb.read_table(path), data)
    assert cb.read_table(path, value_labels=False).celltype.max() == 4


def test_labels_that_cast_doubt(data, labelled):
    with pytest.warns(UserWarning, match="'status' labels 1 as 'Censored'"):
        fit(labelled(data, {"status": {0: "Died", 1: "Censored"}}))
    with pytest.warns(UserWarning, match="'karno' is used as numbers.*99 = unknown"):
        fit(labelled(data, {"karno": {99: "unknown"}}))
    with pytest.raises(cb.DataError, match=r"holds 'Yes', 'No'.*event_value"):
        fit(labelled(data.assign(status=2 - data.status), {"status": {1: "Yes", 2: "No"}}))


def test_special_missing_values(tmp_path):
    frame = pd.DataFrame({"x": [1.0, 99.0, 3.0]})
    pyreadstat.write_sav(frame, str(tmp_path / "x.sav"), missing_ranges={"x": [99]})
    frame = pd.DataFrame({"x": [1.0, "a", 3.0]})
    pyreadstat.write_dta(frame, str(tmp_path / "x.dta"), missing_user_values={"x": ["a"]})
    for name in ("x.sav", "x.dta"):
        np.testing.assert_array_equal(cb.read_table(tmp_path / name).x, [1, np.nan, 3])

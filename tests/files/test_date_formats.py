"""`date_format`, which reads the same under every version of pandas."""

import pandas as pd
import pytest

import coxbreak as cb
from coxbreak._cli import main

pytestmark = pytest.mark.filterwarnings("error::coxbreak.CoxbreakWarning")


def read(write, cells, date_format):
    path = write("d,n\n" + "".join(f"{cell},1\n" for cell in cells))
    return [str(date) for date in cb.read_table(path, date_format=date_format)["d"]]


@pytest.mark.parametrize(
    ("cells", "date_format", "expected"),
    [
        (["20/03/2011", "31/12/9999"], "%d/%m/%Y", "9999-12-31 00:00:00"),
        (["20/03/2011", "01/01/1600"], "%d/%m/%Y", "1600-01-01 00:00:00"),
        (["20110320", "99991231"], "%Y%m%d", "9999-12-31 00:00:00"),
        (["20032011", "1032011"], "%d%m%Y", "2011-03-01 00:00:00"),
        (["2011-03-20 +0100", "9999-12-31 +0100"], "%Y-%m-%d %z", "9999-12-30 23:00:00+00:00"),
    ],
)
def test_far_and_packed_dates_are_read(write, cells, date_format, expected):
    assert read(write, cells, date_format)[-1] == expected


@pytest.mark.parametrize(
    ("cells", "date_format"),
    [
        (["20110320", "20110321", "201112"], "%Y%m%d"),
        (["20110320", "20110321", "2011112"], "%Y%m%d"),
        (["20032011", "21032011", "132011"], "%d%m%Y"),
        (["20110320 10:00", "20110321 10:00", "201112 10:00"], "%Y%m%d %H:%M"),
    ],
)
def test_too_few_digits_are_refused(write, cells, date_format, tmp_path):
    with pytest.raises(cb.DataError, match=f"has '{cells[-1]}' in 1 row"):
        read(write, cells, date_format)
    pd.DataFrame({"d": cells}).to_parquet(tmp_path / "text.parquet")
    with pytest.raises(cb.DataError, match=f"has '{cells[-1]}' in 1 row"):
        cb.read_table(tmp_path / "text.parquet", date_format=date_format)


@pytest.mark.parametrize(
    ("cells", "date_format"), [(["20/03/11", "20/03/68"], "%d/%m/%y"), (["20MAR68"], "%d%b%y")]
)
def test_a_short_year_in_the_future(write, cells, date_format):
    with pytest.warns(cb.CodingWarning, match="read as 2068-03-20, which is in the future"):
        read(write, cells, date_format)
    assert read(write, ["20/03/11", "20/03/69"], "%d/%m/%y")[-1].startswith("1969")


def test_the_commands_error_names_a_short_year(write, capsys):
    path = write("born,seen,event,z\n20/03/68,01/02/11,1,0\n20/03/75,01/02/12,1,1\n")
    flags = "--duration seen --event event --varying z --origin born --date-format %d/%m/%y"
    assert main(["fit", str(path), *flags.split()]) == 1
    assert "2068-03-20, which is in the future" in capsys.readouterr().err


def test_a_format_that_fits_nothing(write):
    with pytest.warns(cb.CodingWarning, match="'%d/%m/%Y' fits none of the columns"):
        assert read(write, ["20.03.11"], "%d/%m/%Y") == ["20.03.11"]
    assert len(cb.read_table(write("d,n\n20.03.11,1\n"), columns="n", date_format="%d/%m/%Y")) == 1


@pytest.mark.parametrize(
    ("date", "date_format", "identifiers"),
    [
        ("150321", "%d%m%y", [10101, 10115, 20095]),
        ("20210315", "%Y%m%d", [10010101, 10010102, 10020101]),
        ("15032021", "%d%m%Y", [1010001, 1020002, 1130003]),
    ],
)
def test_identifiers_stay_numbers(date, date_format, identifiers, tmp_path):
    pd.DataFrame({"seen": date, "id": identifiers}).to_parquet(tmp_path / "data.parquet")
    table = cb.read_table(tmp_path / "data.parquet", date_format=date_format)
    assert table["id"].tolist() == identifiers and table["seen"][0] == pd.Timestamp("2021-03-15")

"""Parquet files that pandas has annotated, and folders of them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reference.inputs import R, assert_as_r

import coxbreak as cb

pytestmark = [
    pytest.mark.filterwarnings("error::coxbreak.CodingWarning"),
    pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning"),
]


@pytest.fixture
def data():
    return cb.datasets.load_veteran()


@pytest.mark.parametrize("name", [None, "patient"])
def test_a_stored_index_is_no_column(data, name, tmp_path):
    data = data[["time", "status", "karno"]].set_axis(pd.Index(data.index**2, name=name))
    data.to_parquet(tmp_path / "data.parquet")
    pd.testing.assert_frame_equal(cb.read_table(tmp_path / "data.parquet"), data)
    for table in (tmp_path / "data.parquet", pa.Table.from_pandas(data)):
        assert cb.screen(table, "time", "status")["exposure"].tolist() == ["karno"]


def test_row_names_that_became_a_column_are_not_screened(data, tmp_path):
    data = data[["time", "status", "karno"]].set_axis(data.index**2)
    data.to_parquet(tmp_path / "data.parquet")
    data.to_csv(tmp_path / "data.csv")
    for table in (tmp_path / "data.csv", pl.read_parquet(tmp_path / "data.parquet")):
        assert cb.screen(table, "time", "status")["exposure"].tolist() == ["karno"]


def test_a_stored_index_can_still_be_named(data, tmp_path):
    data.set_axis(pd.Index(data.index**2, name="id")).to_parquet(path := tmp_path / "data.parquet")
    found = cb.fit(path, "time", "status", varying="karno", cluster_col="id", n_changepoints=0)
    assert_as_r(found, R["clustered"])


@pytest.mark.parametrize("writer", ["pandas", "polars"])
def test_a_partitioned_folder_is_one_table(data, writer, tmp_path):
    data = data.assign(row=data.index, site=np.array(["a/b", "c d=e"])[data.index % 2])
    data, folder = data.astype({"celltype": str}), tmp_path / "trial"
    if writer == "pandas":
        data.to_parquet(folder, partition_cols=["site", "trt"])
    else:
        pl.from_pandas(data).write_parquet(folder, partition_by=["site", "trt"])
    (folder / "_SUCCESS").touch()
    found = cb.read_table(folder).sort_values("row", ignore_index=True)
    pd.testing.assert_frame_equal(found[list(data)], data)
    assert_as_r(cb.fit(folder, "time", "status", varying="karno", n_changepoints=0), R["karno"])
    assert cb.read_table(folder, columns="trt", where={"site": "a/b"}).shape == (69, 1)


def test_a_columns_type_comes_from_all_the_parts(tmp_path):
    parts = {
        "site=01": {"x": [None], "y": [1]},
        "site=X1": {"x": [2], "y": [1.5], "z": [3]},
        "site=__HIVE_DEFAULT_PARTITION__": {"x": [4], "y": [5]},
    }
    for folder, columns in parts.items():
        (tmp_path / folder).mkdir()
        pl.DataFrame(columns).write_parquet(tmp_path / folder / "part.parquet")
    table = cb.read_table(tmp_path)
    assert table["site"].fillna("").tolist() == ["01", "X1", ""]
    expected = [[np.nan, 1, np.nan], [2, 1.5, 3], [4, 5, np.nan]]
    np.testing.assert_array_equal(table[["x", "y", "z"]].astype(float), expected)
    np.testing.assert_array_equal(cb.read_table(tmp_path, columns="z")["z"].isna(), [1, 0, 1])


def test_folders_that_are_no_table(data, tmp_path):
    with pytest.raises(cb.DataError, match="is a folder that is empty"):
        cb.read_table(tmp_path)
    data.to_parquet(tmp_path / "a.parquet")
    data.to_csv(tmp_path / "b.csv")
    with pytest.raises(cb.DataError, match=r"is a folder that holds 'b.csv'"):
        cb.read_table(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(cb.DataError, match="is a Delta table"):
        cb.read_table(tmp_path)

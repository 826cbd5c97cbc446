"""A random cohort, and the many ways in which a user might hand it over.

pyarrow is imported only by the carriers that need it, so that the rest can run without it.
"""

import csv
import datetime
import gzip
import io
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat

from coxbreak._files.header import SAMPLE_ROWS

# Within the dialect's sample, beyond it, and beyond a chunk of pandas and a block of Arrow.
SIZES = (40, 3000, 70_000)
LEVELS = (
    ["drug", "None", "placebo"],
    ["01", "02", "X1"],
    ["250.1", "250.10", "V30"],
    ["TRUE", "FALSE", "unsure"],
    ['a "b"', "c, d", "e;f|g"],
    ["Zürich", "São Paulo", "Besançon"],
    ["0x1F", "Nan", "1e5"],
)
DATE_LAYOUTS = ("%Y-%m-%d", "%d%b%Y", "%d.%m.%Y", "%m/%d/%Y", "%Y/%m/%d %H:%M:%S", "%B %d, %Y")


class Truth(NamedTuple):
    """`columns` hold Python's own values, and None for missing. `days` is what the times mean."""

    columns: dict
    days: np.ndarray
    event: np.ndarray
    options: dict


def draw(rng, n):
    """What sets a column's type, such as its only fraction or word, may come in its last rows."""
    late = np.arange(n) >= n - 3

    def numbers():
        whole, real = rng.integers(1, 3000, n), rng.lognormal(0, 4, n)
        return [whole, real, np.round(real, 2), np.where(late, whole + 0.25, whole)][
            rng.integers(4)
        ]

    def gapped(values):
        missing = rng.random(n) < rng.choice([0, 0.05])
        missing[n // 2] |= rng.random() < 0.3
        missing[:4] = missing[-3:] = False
        return [
            None if gone else v
            for v, gone in zip(np.asarray(values).tolist(), missing, strict=True)
        ]

    days, options = numbers(), {}
    columns = {"time": gapped(days)}
    if rng.random() < 0.35:
        start = np.datetime64("1950-01-01") + rng.integers(0, 25_000, n)
        days = rng.integers(0, 4000, n)
        start[0], days[0] = "2011-03-20", 1  # which shows that 20 is the day
        columns, options = (
            {"time": gapped(start + days), "start": gapped(start)},
            {"origin": "start"},
        )
    event = (rng.random(n) < 0.7) | late
    status = [event, event * 1, np.where(event, "Dead", "Alive")][kind := rng.integers(3)]
    options |= {"event_value": "Dead"} if kind == 2 else {}
    level = np.where(late, 2, rng.integers(0, 2, n))
    level[:2] = 0, 1
    first_id = [1, 9 * 10**15, 10**17, -(10**18)][rng.integers(4)]
    ids = rng.integers(0, n, n) + first_id * (late if rng.random() < 0.3 else 1)
    columns |= {
        "status": gapped(status),
        "x": gapped(numbers() * rng.choice([-1, 1], n)),
        "arm": gapped(np.array(LEVELS[rng.integers(len(LEVELS))])[level]),
        "site": gapped(np.where(late, 10, rng.choice([2, 10], n))),
        "id": gapped(ids),
    }
    columns |= {f"other{j}": [j] * n for j in range(3)}
    shuffled = {name: columns[name] for name in map(str, rng.permutation(list(columns)))}
    return Truth(shuffled, days.astype(float), event, options)


def as_csv(columns, rng, folder):
    sep = rng.choice(list(",;\t|"))
    decimal = "." if sep == "," else rng.choice(list(".,"))
    if "250.1" in columns["arm"] and "V30" not in columns["arm"][:SAMPLE_ROWS]:
        decimal = "."  # beside what look like decimal points, commas need the option
    missing, layout = rng.choice(["", "NA", ".", "NULL"]), rng.choice(DATE_LAYOUTS)

    def cell(value):
        if isinstance(value, float):
            return (str(int(value)) if value.is_integer() else repr(value)).replace(".", decimal)
        if isinstance(value, datetime.date):
            return value.strftime(layout)
        return missing if value is None else str(value)

    text, ending = io.StringIO(), str(rng.choice(["\n", "\r\n"]))
    text.write(rng.choice(["", "", "A trial\n\n"]).replace("\n", ending))
    quoting = int(rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    writer = csv.writer(text, delimiter=str(sep), lineterminator=ending, quoting=quoting)
    writer.writerow(columns)
    spelt = {name: {value: cell(value) for value in set(columns[name])} for name in columns}
    writer.writerows(zip(*(map(spelt[name].get, columns[name]) for name in columns), strict=True))
    text.write(rng.choice(["", "", ending, sep * (len(columns) - 1) + ending]))
    content = text.getvalue().encode(
        rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"])
    )
    path = folder / "table.csv"
    path.write_bytes(gzip.compress(content, 1) if rng.random() < 0.2 else content)
    return path


def objects(columns):
    return pd.DataFrame(columns, dtype=object)


def nullable(columns):
    # `convert_dtypes` would itself take the identifiers through floats.
    return objects(columns).convert_dtypes().assign(id=pd.array(columns["id"], dtype="Int64"))


def polars(columns):
    return pl.DataFrame(columns)


def doubles(columns):
    """For formats whose numbers are all doubles, so that users store long identifiers as text."""
    frame = objects(columns)
    frame["id"] = frame["id"].map(str, na_action="ignore").astype(object)
    for name, values in columns.items():
        if name != "id" and isinstance(values[0], int | float):
            frame[name] = frame[name].astype(float)
    return frame


def through(name, write):
    def carry(columns, rng, folder):
        write(columns, folder / name)
        return folder / name

    return carry


def statistics(suffix, write):
    return through(f"table.{suffix}", lambda columns, path: write(doubles(columns), str(path)))


def arrow(columns):
    import pyarrow

    return pyarrow.table(columns)


def arrow_parquet(columns, path):
    import pyarrow.parquet

    pyarrow.parquet.write_table(arrow(columns), path, row_group_size=1000)


def folder_of_parts(columns, path):
    table, size = polars(columns), len(columns["x"]) // 3 + 1
    for part, rows in enumerate(table.iter_slices(size)):
        (path / f"part={part}").mkdir(parents=True)
        rows.write_parquet(path / f"part={part}" / "rows.parquet")


def dask(columns):
    import dask.dataframe

    return dask.dataframe.from_pandas(nullable(columns), npartitions=3)


def in_memory(convert):
    return lambda columns, rng, folder: convert(columns)


WITHOUT_ARROW = {
    "lists": in_memory(dict),
    "objects": in_memory(objects),
    "nullable": in_memory(nullable),
    "polars": in_memory(polars),
    "lazy": in_memory(lambda columns: polars(columns).lazy()),
    "polars series": in_memory(lambda columns: polars(columns).to_dict()),
    "xlsx": through(
        "table.xlsx", lambda columns, path: doubles(columns).to_excel(path, index=False)
    ),
    "dta": statistics("dta", pyreadstat.write_dta),
    "xpt": statistics("xpt", pyreadstat.write_xport),
    "sav": statistics("sav", pyreadstat.write_sav),
    **{f"csv {draw}": as_csv for draw in range(3)},
}
WITH_ARROW = {
    "arrow": in_memory(arrow),
    "arrow arrays": in_memory(lambda columns: dict(zip(columns, arrow(columns), strict=True))),
    "arrow dtypes": in_memory(lambda columns: arrow(columns).to_pandas(types_mapper=pd.ArrowDtype)),
    "dask": in_memory(dask),
    "parquet": through("table.parquet", arrow_parquet),
    "polars parquet": through("polars.parquet", lambda c, path: polars(c).write_parquet(path)),
    "parquet folder": through("parts", folder_of_parts),
}

"""This checkout beside release 0.2.0, on the same tables and in turn.

The release is built from git into `target` on first use. Each runs in a process of its own.
"""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from cohorts import ROOT, cohort, constant_terms, exposed_over_years, heart_transplants, rotterdam
from timing import Targets, duration, run_parts

RELEASE = "63b8827"
RATIO = "this checkout / release 0.2.0"
# The best times of one build differ by this factor from run to run.
NO_SLOWER = 1.1

# Reads tables with their options, and answers each with the seconds of its whole analysis.
WORKER = """
import pickle, sys, time, warnings
import coxbreak as cb
warnings.simplefilter("ignore")
while sys.stdin.buffer.peek(1):
    table, options = pickle.load(sys.stdin.buffer)
    start = time.perf_counter()
    fit = (cb.fit if "varying" in options else cb.fit_since)(table, "time", "event", **options)
    fit.summary, fit.test(), [fit.confidence_region(k) for k in range(len(fit.changepoints))]
    print(time.perf_counter() - start, flush=True)
"""


def built_release() -> Path:
    folder = ROOT / "target" / f"release-{RELEASE}"
    if not folder.exists():
        source = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with (
            tempfile.TemporaryDirectory() as place,
            tarfile.open(fileobj=io.BytesIO(source)) as tar,
        ):
            tar.extractall(place, filter="data")
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            subprocess.check_call([*pip, "--target", folder, place])
    return folder


@contextmanager
def worker(path: Path | None) -> Iterator[Any]:
    variables = os.environ | ({} if path is None else {"PYTHONPATH": str(path)})
    command, pipe = [sys.executable, "-c", WORKER], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=variables) as process:
        yield process


def compare(tables: list[pd.DataFrame], repeats: int, **options: Any) -> float:
    """The ratio of the two versions' best times, summed over `tables`."""

    def seconds(process: Any, table: pd.DataFrame) -> float:
        pickle.dump((table, options), process.stdin)
        process.stdin.flush()
        return float(process.stdout.readline())

    ours = theirs = 0.0
    with worker(None) as checkout, worker(built_release()) as release:
        for table in tables:
            rounds = [(seconds(checkout, table), seconds(release, table)) for _ in range(repeats)]
            best = [min(times) / len(tables) for times in zip(*rounds, strict=True)]
            ours, theirs = ours + best[0], theirs + best[1]
    print(f"  this checkout: {duration(ours)}; release 0.2.0: {duration(theirs)}")
    return ours / theirs


def unchanged(targets: Targets, title: str, table: pd.DataFrame, repeats: int) -> None:
    print(title)
    ratio = compare([table], repeats, varying="z", constant=constant_terms(table))
    targets.at_most(RATIO, ratio, NO_SLOWER)


def base(targets: Targets) -> None:
    unchanged(targets, "10⁶ rows, one varying and nine constant terms", cohort(10**6, 9), 9)


def levels(targets: Targets) -> None:
    title = "200,000 rows, two constant terms and a factor of 200 levels"
    unchanged(targets, title, cohort(200_000, 2, factors=(200,)), 9)


def columns(targets: Targets) -> None:
    unchanged(targets, "20,000 rows and 300 numeric columns", cohort(20_000, 299), 5)


def small(targets: Targets) -> None:
    print("1,000 rows, one term: the mean over 20 tables")
    tables = [cohort(1000, 0, seed=seed) for seed in range(20)]
    print(f"  {RATIO}: {compare(tables, 30, varying='z'):.3g}")


def several(targets: Targets) -> None:
    """The search for several changepoints, whose maximum comes before its speed."""
    one, three = cohort(10**6, 9), cohort(10**6, 9, (1.0, 0.0, -0.5, 0.5), (0.15, 0.4, 0.9))
    weak = cohort(20_000, 10, (0.15, 0.0, 0.15, 0.0), (0.15, 0.4, 0.9))
    for title, table, count in (
        ('The base case with "auto"', one, "auto"),
        ("10⁶ rows with three changes", three, 3),
        ("20,000 rows and 11 columns with three weak changes", weak, 3),
    ):
        print(title)
        options = {"varying": "z", "constant": constant_terms(table), "n_changepoints": count}
        print(f"  {RATIO}: {compare([table], 3, **options):.3g}")
    print("3,000 rows, 20 varying columns and three changepoints")
    table = cohort(3000, 19)
    ratio = compare([table], 1, varying=["z", *constant_terms(table)], n_changepoints=3)
    print(f"  {RATIO}: {ratio:.3g}")


def real(targets: Targets) -> None:
    print('Rotterdam\'s deaths, with "auto" for the grade and four constant terms')
    terms = {"varying": "grade", "constant": ["age", "size", "nodes", "hormon"]}
    print(f"  {RATIO}: {compare([rotterdam()], 5, n_changepoints='auto', **terms):.3g}")


def since(targets: Targets) -> None:
    cases: list[tuple[str, pd.DataFrame, list[str]]] = [
        ("Stanford's heart transplants", heart_transplants(), []),
        ("The same with age and surgery", heart_transplants(), ["age", "surgery"]),
        ("Rotterdam's deaths after recurrence", rotterdam(), []),
        ("The same with age and nodes", rotterdam(), ["age", "nodes"]),
    ]
    for title, table, constant in cases:
        print(f'{title}: "auto" on the second clock')
        options = {"exposure_col": "exposure", "constant": constant, "n_changepoints": "auto"}
        targets.at_most(RATIO, compare([table], 3, **options), 0.1)
    print('20,000 people, untied over ten years: "auto" on the second clock')
    ratio = compare([exposed_over_years(20_000)], 3, exposure_col="exposure", n_changepoints="auto")
    print(f"  {RATIO}: {ratio:.3g}")


def main() -> int:
    return run_parts(__doc__, base, levels, columns, small, several, real, since)


if __name__ == "__main__":
    sys.exit(main())

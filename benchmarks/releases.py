"""This checkout beside release 0.1.0, on the same tables and in turn.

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
from cohorts import cohort, constant_terms
from timing import Targets, duration, run_parts

RELEASE = "6e6fea5"
ROOT = Path(__file__).resolve().parent.parent

# Reads tables with their options, and answers each with the seconds of its whole analysis.
WORKER = """
import pickle, sys, time, warnings
import coxbreak as cb
warnings.simplefilter("ignore")
while sys.stdin.buffer.peek(1):
    table, options = pickle.load(sys.stdin.buffer)
    start = time.perf_counter()
    fit = cb.fit(table, "time", "event", **options)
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
        pickle.dump((table, {"varying": "z"} | options), process.stdin)
        process.stdin.flush()
        return float(process.stdout.readline())

    ours = theirs = 0.0
    with worker(None) as checkout, worker(built_release()) as release:
        for table in tables:
            rounds = [(seconds(checkout, table), seconds(release, table)) for _ in range(repeats)]
            best = [min(times) / len(tables) for times in zip(*rounds, strict=True)]
            ours, theirs = ours + best[0], theirs + best[1]
    print(f"  this checkout: {duration(ours)}; release 0.1.0: {duration(theirs)}")
    return ours / theirs


def small(targets: Targets) -> None:
    print("1,000 rows, one term: the mean over 20 tables")
    tables = [cohort(1000, 0, seed=seed) for seed in range(20)]
    targets.at_most("this checkout / release 0.1.0", compare(tables, 30), 1.3)


def base(targets: Targets) -> None:
    print("10⁶ rows, one varying and nine constant terms")
    table = cohort(10**6, 9)
    ratio = compare([table], 7, constant=constant_terms(table))
    targets.at_most("this checkout / release 0.1.0", ratio, 1)


def varying(targets: Targets) -> None:
    print("3,000 rows, 20 varying columns and three changepoints")
    table = cohort(3000, 19)
    # The releases' defaults differ, and both must search the same cuts.
    options = {"varying": ["z", *constant_terms(table)], "n_changepoints": 3, "min_segment": 0.05}
    targets.at_most("this checkout / release 0.1.0", compare([table], 1, **options), 0.2)


def main() -> int:
    return run_parts(__doc__, small, base, varying)


if __name__ == "__main__":
    sys.exit(main())

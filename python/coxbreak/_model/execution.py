"""Threads and the progress bar of one public call."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing import parent_process
from numbers import Integral
from threading import Event
from typing import Any, TypeVar

from coxbreak._core import Runner
from coxbreak._errors import DataError
from coxbreak._wording import plain

# With fewer rows than this each, threads cost more to start and join than they save.
_ROWS_PER_THREAD = 20_000
# Work that ends sooner would only make the bar flicker.
_SECONDS_BEFORE_BAR = 2.0
# A smaller job is mostly Python, which threads cannot share.
_ROWS_PER_JOB = 2000

Result = TypeVar("Result")


@dataclass(frozen=True)
class Execution:
    """How a caller wants long work to be run."""

    n_jobs: int | None
    progress: bool | None

    def working(self, rows: int) -> AbstractContextManager[Runner]:
        return running(rows, self.n_jobs, self.progress, "coxbreak")

    def map(self, work: Callable[[Runner, int], Result], count: int, rows: int) -> list[Result]:
        """`work` for each index below `count`, on `rows` rows each: a thread for each job."""
        threads = worker_count(self.n_jobs) if rows >= _ROWS_PER_JOB else 1
        results, stopped = [], Event()

        def check() -> None:
            if stopped.is_set():
                raise KeyboardInterrupt

        job = partial(work, Runner(1, check))
        with (
            ThreadPoolExecutor(threads) as pool,
            progress_bar(self.progress, "coxbreak", total=count) as bar,
        ):
            try:
                for result in (pool.map if threads > 1 else map)(job, range(count)):
                    results.append(result)
                    bar.update()
            finally:
                # After Ctrl-C, which only this thread sees, running jobs stop at their next check.
                stopped.set()
                pool.shutdown(cancel_futures=True)
        return results


def worker_count(n_jobs: int | None) -> int:
    """The cores that `n_jobs` asks for: all for -1, all but one for -2, as in joblib.

    None means what `joblib.parallel_config` has set, or else all.
    """
    from joblib import cpu_count
    from joblib.parallel import get_active_backend

    check_jobs(n_jobs)
    if n_jobs is None and (configured := get_active_backend()[1]) != -1:
        n_jobs = configured
    cores = int(cpu_count())
    if n_jobs is None and parent_process() is not None:
        # joblib and Dask tell their worker processes in this way how many cores are theirs.
        allowed = os.environ.get("OMP_NUM_THREADS", "")
        cores = min(cores, int(allowed)) if allowed.isdecimal() else cores
    wanted = -1 if n_jobs is None else int(n_jobs)
    return min(wanted, 4 * cores) if wanted > 0 else max(cores + 1 + wanted, 1)


def check_jobs(n_jobs: int | None) -> None:
    if n_jobs is not None and (not isinstance(plain(n_jobs), Integral) or n_jobs == 0):
        raise DataError(f"n_jobs is {n_jobs!r}; give a number of cores, or None or -1 for all.")


def progress_bar(progress: bool | None, label: str, **options: Any) -> Any:
    """A tqdm bar. For `progress=None` it shows on a terminal or in a notebook, after a delay."""
    from tqdm.auto import tqdm

    delay = 0.0 if progress else _SECONDS_BEFORE_BAR
    return tqdm(desc=label, delay=delay, leave=False, disable=not _shown(progress), **options)


def _shown(progress: bool | None) -> bool:
    if progress is not None:
        return bool(progress)
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def running(rows: int, n_jobs: int | None, progress: bool | None, label: str) -> Iterator[Runner]:
    """The `Runner` for work on `rows` rows. Small work stays on the calling thread."""
    check_jobs(n_jobs)
    useful = rows // _ROWS_PER_THREAD
    threads = min(worker_count(n_jobs), useful) if useful > 1 and n_jobs != 1 else 1
    if not _shown(progress):
        yield Runner(threads)
        return
    # The number of sweeps is not known beforehand, so the bar shows time, not a share.
    with progress_bar(progress, label, bar_format="{desc}: working, {elapsed}") as bar:
        yield Runner(threads, bar.update)

"""Many small jobs through joblib, with what they have in common sent to each worker once."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from coxbreak._model.execution import progress_bar, worker_count

Shared = TypeVar("Shared")
Job = TypeVar("Job")
Result = TypeVar("Result")


def map_jobs(
    work: Callable[[Shared, Job], Result],
    shared: Shared,
    jobs: Iterable[Job],
    *,
    total: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Iterator[Result]:
    """`work(shared, job)` for each job, in order. Only a few jobs are in flight at a time.

    Unless the caller has configured a backend, the workers are threads: the core releases the
    GIL, and threads need no copy of `shared`.
    """
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    backend, configured = get_active_backend(prefer="threads")
    workers = worker_count(n_jobs) if n_jobs is not None or configured in (None, 1) else configured
    handle: Any = shared
    if (client := getattr(backend, "client", None)) is not None:
        # Left to itself, the Dask backend keeps a single copy, which dies with its worker.
        (handle,), workers = client.scatter([shared], broadcast=True, hash=False), -1
    parallel = Parallel(n_jobs=workers, prefer="threads", return_as="generator")
    with progress_bar(progress, "coxbreak", total=total) as bar:
        for result in parallel(delayed(work)(handle, job) for job in jobs):
            bar.update()
            yield result

"""Many small jobs on joblib's active backend, each with the same shared argument."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from coxbreak._errors import CoxbreakWarning, emit
from coxbreak._model.execution import Execution, check_jobs, progress_bar, worker_count

Shared = TypeVar("Shared")
Job = TypeVar("Job")
Result = TypeVar("Result")

# An adaptive cluster grows with the work that is waiting, so Dask is shown as many jobs as fit in
# this much of its scheduler's memory, and always enough to keep each thread busy.
_WAITING_BYTES = 1 << 28
_JOBS_A_THREAD = 3
# What the scheduler keeps about a task, apart from its arguments.
_TASK_BYTES = 1 << 14
# Dask warns of a task that holds over 10 MB, so a larger argument travels in pieces.
_PIECE_BYTES = 1 << 22
# How long a result may take before we look for a reason.
_PATIENT_SECONDS = 60.0


class _StalledError(Exception):
    """The shared argument died with a worker, and Dask has not made it again."""


def map_jobs(
    work: Callable[[Shared, Job], Result],
    shared: Shared,
    jobs: Iterable[Job],
    *,
    total: int,
    job_bytes: int,
    execution: Execution,
    per_job: int = 1,
) -> list[Result]:
    """`work(shared, job)` for each job, in order. Jobs are drawn only as they are needed. The
    progress bar counts `per_job` for each, up to the `total`.

    Unless the caller has configured a backend, the workers are threads: the core releases the
    GIL, and threads need no copy of `shared`.
    """
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    check_jobs(n_jobs := execution.n_jobs)
    backend = get_active_backend(prefer="threads")[0]
    with progress_bar(execution.progress, "coxbreak", total=total) as bar:
        if hasattr(getattr(backend, "client", None), "nthreads"):
            # From within a task, the context frees its thread for the jobs that it waits for.
            with backend.retrieval_context():
                results = _on_dask(backend, work, shared, jobs, job_bytes)
                return list(_counted(results, bar, per_job))
        # The backend "multiprocessing" cannot yield results, so jobs are counted as they leave.
        calls = (delayed(work)(shared, job) for job in _counted(jobs, bar, per_job))
        return list(Parallel(n_jobs=_workers(backend, n_jobs), prefer="threads")(calls))


def _workers(backend: Any, n_jobs: int | None) -> int | None:
    """None leaves a configured number to joblib, since a cluster's cores are not this machine's."""
    from joblib.parallel import get_active_backend

    threads = getattr(backend, "uses_threads", False)
    if n_jobs is None and not threads and get_active_backend()[1] is not None:
        return None
    return worker_count(n_jobs)


def _counted(items: Iterable[Job], bar: Any, step: int) -> Iterator[Job]:
    for item in items:
        bar.update(min(step, bar.total - bar.n))
        yield item


def _on_dask(
    backend: Any,
    work: Callable[[Shared, Job], Result],
    shared: Shared,
    jobs: Iterable[Job],
    job_bytes: int,
) -> Iterator[Result]:
    """Submit to the backend's client itself.

    Through joblib, a cluster that has one thread so far would be passed over, and one that has
    none would be given up on. And `shared` must not be scattered: Dask's memory manager drops the
    spare copies, and the last dies with its worker. As a task's result it can be made again.

    But a worker that was fetching it from the dead one can drop the order to make it, and never
    tell the scheduler (seen in distributed 2024.8 and 2026.11). So the waiting jobs are kept, to
    be sent again with a new copy.
    """
    client, waiting = backend.client, deque[tuple[Job, Any]]()

    def submit(function: Any, *arguments: Any) -> Any:
        return client.submit(function, *arguments, pure=False, **backend.submit_kwargs)

    def sent(value: Any) -> Any:
        whole = pickle.dumps(value)
        starts = range(0, len(whole), _PIECE_BYTES)
        return submit(_unpickled, *(submit(bytes, whole[at : at + _PIECE_BYTES]) for at in starts))

    def started(job: Job) -> tuple[Job, Any]:
        return job, submit(work, handle, sent(job) if job_bytes > _PIECE_BYTES else job)

    def cancel() -> None:
        client.cancel([*(future for _, future in waiting), handle])

    handle, pending = sent(shared), map(started, jobs)
    affordable = _WAITING_BYTES // (job_bytes + _TASK_BYTES)
    try:
        while True:
            threads = max(sum(client.nthreads().values()), 1)
            room = max(affordable, _JOBS_A_THREAD * threads) - len(waiting)
            waiting.extend(islice(pending, max(room, 0)))
            if not waiting:
                return
            try:
                for _ in range(min(threads, len(waiting))):
                    yield _result(client, waiting[0][1], handle)
                    waiting.popleft()
            except _StalledError:
                cancel()
                handle = sent(shared)
                waiting = deque(started(job) for job, _ in waiting)
    finally:
        cancel()


def _unpickled(*pieces: bytes) -> Any:
    return pickle.loads(b"".join(pieces))


def _result(client: Any, future: Any, handle: Any) -> Any:
    while future.status != "error":
        with suppress(TimeoutError):
            return future.result(timeout=_PATIENT_SECONDS)
        if not client.nthreads():
            # Workers on one machine start within seconds, but a batch queue may take hours.
            text = "The Dask cluster has no worker, so the work waits; start one, or interrupt it."
            emit([CoxbreakWarning(text)])
        elif handle.status == "lost":
            raise _StalledError
    return future.result()

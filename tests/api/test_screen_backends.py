"""A screen gives the local table on every backend, and on Dask with real worker processes."""

import os
import threading
import time
from contextlib import contextmanager

import genotypes
import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import coxbreak as cb
from coxbreak._api import parallel
from coxbreak._api.screens import score
from coxbreak._model import execution

pytestmark = pytest.mark.filterwarnings("ignore::coxbreak.OpenRegionWarning")


def screening(n, count, constants, **design):
    """A screen to run, and its table on one core."""
    table, rng = cb.simulate(n, (1.2, 0.0), 0.4, seed=0), np.random.default_rng(0)
    constant = [f"w{j}" for j in range(constants)]
    names = [*constant, *(f"x{j}" for j in range(count))]
    table = table.join(pd.DataFrame(rng.normal(size=(n, len(names))), columns=names))
    table = table.assign(site=rng.choice(list("abc"), n), weight=1.5 + table["z"], entry=-1.0)
    table.loc[::7, "x0"] = np.nan

    def screen(**options):
        return cb.screen(table, "time", "event", constant=constant, **design, **options)

    return screen, screen(n_jobs=1)


@pytest.fixture(scope="module")
def small():
    return screening(1000, 20, 2)


def assert_agrees(screen, expected):
    assert expected["p_value"].count() > 1
    assert_frame_equal(screen(), expected, check_exact=True)


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky", "multiprocessing"])
def test_joblibs_own_backends(small, backend):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert_agrees(*small)


def test_a_cohort_that_joblib_shares_as_read_only_files(small):
    with joblib.parallel_config(backend="loky", n_jobs=2, max_nbytes=100):
        assert_agrees(*small)


def test_a_configured_number_of_jobs_is_the_default():
    def threads(n_jobs):
        def work(shared, job):
            return threading.get_ident()

        how = execution.Execution(n_jobs, progress=False)
        return set(parallel.map_jobs(work, None, range(8), total=8, job_bytes=8, execution=how))

    with joblib.parallel_config(n_jobs=1):
        assert threads(None) == {threading.get_ident()}
        assert threading.get_ident() not in threads(2)
        assert execution.worker_count(None) == 1
    with joblib.parallel_config(n_jobs=3):
        assert execution.worker_count(None) == 3


def test_n_jobs_may_be_a_whole_float(small):
    screen, expected = small
    assert_frame_equal(screen(n_jobs=2.0), expected, check_exact=True)
    data = cb.datasets.load_veteran()
    assert cb.fit(data, "time", "status", varying="karno", n_jobs=1.0).changepoints == [82]
    with pytest.raises(cb.DataError, match=r"n_jobs is 1\.5"):
        screen(n_jobs=1.5)


@contextmanager
def cluster_of(n_workers):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # any free port
    with (
        # By default a cluster gives up a killed worker that a busy machine is slow to restart.
        pytest.importorskip("dask").config.set({"distributed.deploy.lost-worker-timeout": "300s"}),
        distributed.LocalCluster(n_workers=n_workers, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with cluster_of(2) as client:
        yield client


def on_dask(client):
    return joblib.parallel_config(backend="dask", client=client)


def executed(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count, on_error="ignore")


def test_rotterdam_on_dask(client):
    patients = cb.datasets.load_rotterdam()

    def screen():
        return cb.screen(patients, "dtime", "death", constant=["age", "nodes"])

    expected = screen()
    with on_dask(client):
        assert_agrees(screen, expected)


@pytest.mark.parametrize(
    ("n", "constants", "design"),
    [
        (137, 0, {}),
        (3001, 7, {"strata": "site"}),
        (20_000, 1, {}),
        (20_003, 3, {"weights_col": "weight", "entry_col": "entry"}),
        (200_001, 6, {"exposures": ["z", "x0"]}),
    ],
)
@pytest.mark.filterwarnings("error:Sending large graph")
def test_sizes_and_widths_on_dask(client, n, constants, design):
    case = screening(n, 3, constants, **design)
    with on_dask(client):
        assert_agrees(*case)


@pytest.mark.filterwarnings("ignore::coxbreak.CoxbreakWarning")
@pytest.mark.parametrize("kind", ["bed", "parquet", "npy", "array", "table"])
def test_the_score_screen_on_worker_processes(client, kind, tmp_path, monkeypatch):
    people, counts = genotypes.drawn()
    genotypes.write_plink(tmp_path / "set", counts, people["id"])
    counts.to_parquet(tmp_path / "set.parquet")
    np.save(tmp_path / "set.npy", counts)
    monkeypatch.chdir(tmp_path)
    source = {"array": counts.to_numpy(), "table": counts}.get(kind, f"set.{kind}")

    def screen(**options):
        return genotypes.screen(people, source=source, **options)

    expected, before = screen(n_jobs=1), sum(executed(client).values())
    assert expected["refitted"].any()
    assert_agrees(screen, expected)
    # From here on, only another process can read or score a block.
    monkeypatch.setattr(score, "as_matrix", None)
    for backend in (on_dask, lambda _: joblib.parallel_config(backend="loky", n_jobs=2)):
        with backend(client):
            assert_agrees(screen, expected)
    assert sum(executed(client).values()) >= before + 5


def submitted(client, monkeypatch):
    """The names of the functions that the client is given from now on."""
    submit, names = client.submit, []

    def recording(function, *arguments, **options):
        names.append(function.__name__)
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", recording)
    return names


def test_large_exposures_reach_dask_in_pieces(client, monkeypatch):
    case, names = screening(3000, 3, 1), submitted(client, monkeypatch)
    monkeypatch.setattr(parallel, "_PIECE_BYTES", 10_000)
    with on_dask(client):
        assert_agrees(*case)
    assert names.count("bytes") / 3 >= names.count("_unpickled") > names.count("_analyse") > 0


def test_every_worker_takes_part_and_nothing_stays_behind(client):
    case, before = screening(5000, 100, 2), executed(client)
    with on_dask(client):
        assert_agrees(*case)
    assert all(count > before[worker] + 1 for worker, count in executed(client).items())
    wait_until(lambda: not any(client.has_what().values()))


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(
    ("victims", "forgetful"), [("the holder", False), ("the holder", True), ("all", False)]
)
def test_killed_workers_after_the_memory_manager_has_run(client, victims, forgetful, monkeypatch):
    """The memory manager leaves one copy of the cohort, and its worker dies.

    A forgetful worker then drops the order to make it again, as a race in Dask makes one do.
    """
    case, killed, counted = screening(1000, 40, 2), [], parallel._counted
    names = submitted(client, monkeypatch)

    def forget(key, dask_worker):
        obey = dask_worker.stream_handlers["compute-task"]
        dask_worker.stream_handlers["compute-task"] = lambda **order: (
            None if order["key"] == key else obey(**order)
        )

    def kill_midway(rows, bar, step):
        for at, row in enumerate(counted(rows, bar, step)):
            if at == 10:
                wait_until(lambda: all(state.done() for state in list(client.futures.values())))
                wait_until(lambda: client.amm.run_once() or len(cohort()[1]) == 1)
                key, holders = cohort()
                if forgetful:
                    client.run(forget, key)
                chosen = None if victims == "all" else list(holders)
                killed.extend(client.run(os.getpid, workers=chosen).values())
                for process in killed:
                    os.kill(process, 9)
            yield row

    def cohort():
        (found,) = [entry for entry in client.who_has().items() if "unpickled" in entry[0]]
        return found

    if forgetful:
        monkeypatch.setattr(parallel, "_PATIENT_SECONDS", 1.0)
    monkeypatch.setattr(parallel, "_counted", kill_midway)
    monkeypatch.setattr(parallel, "_WAITING_BYTES", 0)  # so that most jobs are yet to be sent
    with on_dask(client):
        assert_agrees(*case)
    client.wait_for_workers(2, timeout=300)
    assert killed and not set(killed) & set(client.run(os.getpid, on_error="ignore").values())
    assert not forgetful or names.count("_unpickled") == 2
    wait_until(lambda: not client.cluster.scheduler.tasks)


def test_slow_jobs_are_sent_once(client, monkeypatch):
    def slow(shared, job):
        time.sleep(0.3)
        return shared + job

    names, how = submitted(client, monkeypatch), execution.Execution(None, progress=False)
    monkeypatch.setattr(parallel, "_PATIENT_SECONDS", 0.1)
    with on_dask(client):
        found = parallel.map_jobs(slow, 10, range(3), total=3, job_bytes=8, execution=how)
    assert found == [10, 11, 12] and names.count("slow") == 3


@pytest.mark.filterwarnings("error:The Dask cluster has no worker")
def test_a_cluster_without_workers_says_so(small, monkeypatch):
    monkeypatch.setattr(parallel, "_PATIENT_SECONDS", 0.1)
    with cluster_of(0) as client, on_dask(client):
        with pytest.raises(cb.CoxbreakWarning, match="has no worker"):
            small[0]()
        wait_until(lambda: not client.cluster.scheduler.tasks)


def test_an_adaptive_cluster_that_grows_from_no_worker_to_one_thread(small):
    with cluster_of(0) as client, on_dask(client):
        adaptive = client.cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=600)
        assert_agrees(*small)
        adaptive.stop()
        assert list(client.nthreads().values()) == [1]
        before = sum(executed(client).values())
        assert_agrees(*small)
        assert sum(executed(client).values()) > before + 20

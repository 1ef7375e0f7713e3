import os
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import psutil
import pytest

import dotears
from dotears._support import parallel
from dotears._support.cluster import code_checksum
from dotears.analyses.options import TrustOptions
from dotears.analyses.stability import edge_confidence
from dotears.evidence.de.table import differential_expression
from dotears.methods.fitting import fit_method
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.counts import CountDesign, count_screen

distributed = pytest.importorskip("distributed", reason="Dask is not installed")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers, each a process of its own that nothing restarts."""
    folder = tmp_path_factory.mktemp("dask")
    common = [
        "--host=127.0.0.1",
        "--no-dashboard",
        "--dashboard-address=127.0.0.1:0",
        "--scheduler-file=at.json",
    ]
    worker = ["worker", "--no-nanny", "--nthreads=1", "--local-directory=."]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *common], cwd=folder, stderr=subprocess.DEVNULL
        )
        for role in (["scheduler", "--port=0"], worker, worker)
    ]
    try:
        with distributed.Client(
            scheduler_file=folder / "at.json", timeout=120, set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def tasks_done(client):
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)


@pytest.mark.parametrize("threads", [1, 2])
def test_results_keep_their_order_and_errors_arrive(threads):
    assert list(parallel.map(pow, range(50), 2, label="", threads=threads)) == [n * n for n in range(50)]
    with pytest.raises(ZeroDivisionError):
        list(parallel.map(pow, [1, 0, 1], -1, label="", threads=threads))


def test_a_slow_task_holds_up_no_other(monkeypatch):
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    others_done, ended = threading.Event(), []

    def task(number):
        return number if number or others_done.wait(30) else None

    for number in parallel.map_unordered(task, iter(range(50))):
        ended.append(number)
        if len(ended) == 49:
            others_done.set()
    assert ended == [*range(1, 50), 0]


def test_every_task_ends_once_on_a_cluster_and_errors_arrive(cluster):
    with parallel.on(cluster[0].scheduler.address):
        assert sorted(parallel.map_unordered(pow, iter(range(50)), 2)) == [n * n for n in range(50)]
        with pytest.raises(ZeroDivisionError):
            list(parallel.map_unordered(pow, [1, 0, 1], -1))


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr("dotears._support.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as nobody_listens:
        nobody_listens.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{nobody_listens.getsockname()[1]}"
        with pytest.raises(dotears.InputError, match=address), parallel.on(address):
            pass


def test_a_worker_with_other_code_is_refused(cluster, monkeypatch):
    monkeypatch.setattr("dotears._support.cluster.digest", lambda *sources: "other code")
    code_checksum.cache_clear()
    try:
        with pytest.raises(dotears.InputError, match="other code"), parallel.on(cluster[0].scheduler.address):
            list(parallel.map(pow, range(5), 2, label=""))
    finally:
        code_checksum.cache_clear()


def test_only_a_client_with_the_jobs_key_gets_in_and_it_does_not_wait_for_ever(tmp_path):
    make_keys = f"{sys.executable} -m dotears._support.cluster"
    connect = (
        "import sys; from dotears._support import cluster as c; c.CONNECT_SECONDS, c.WORKER_SECONDS = 3, 1"
    )
    connect = f"{sys.executable} -c '{connect}; c.connect(sys.argv[1])' at.json"
    serve = f"exec {sys.executable} -m dask scheduler --host=127.0.0.1 --port=0 --scheduler-file=at.json"
    serve += " --no-dashboard --dashboard-address=127.0.0.1:0"

    def shell(command):
        return subprocess.Popen(command, shell=True, cwd=tmp_path, stderr=subprocess.PIPE, text=True)

    assert shell(f"{make_keys} job > job.sh && {make_keys} other > other.sh").wait() == 0
    assert (tmp_path / "job").stat().st_mode & 0o077 == 0
    scheduler = shell(f". ./job.sh; {serve}")
    try:
        assert any("Scheduler at" in line and "tls://" in line for line in scheduler.stderr)
        while not (tmp_path / "at.json").exists():
            time.sleep(0.05)
        clients = [shell(f"{keys} {connect}") for keys in (". ./job.sh;", ". ./other.sh;", "")]
        own, *strangers = (client.communicate()[1] for client in clients)
    finally:
        scheduler.kill()
    assert "has had no worker" in own
    assert all("No Dask scheduler answers" in said for said in strangers), strangers


def test_the_blocks_of_a_file_and_the_folds_give_the_local_network(cluster, small_screen, tmp_path):
    client, _ = cluster
    small_screen().write_h5ad(tmp_path / "screen.h5ad")
    before = tasks_done(client)
    remote = dotears.fit(
        tmp_path / "screen.h5ad", method="dotears", l1="cv", scheduler=client.scheduler.address
    )
    assert tasks_done(client) >= before + 5
    assert remote.weights.equals(dotears.fit(tmp_path / "screen.h5ad", method="dotears", l1="cv").weights)


def test_de_and_resamples_give_the_local_result_though_a_worker_is_killed(cluster, monkeypatch):
    client, workers = cluster
    screen = count_screen(CountDesign(genes=12, controls=500), np.random.default_rng(0)).screen
    network = fit_method(screen, "shift", FitSettings())
    options = TrustOptions(resamples=60)
    local = differential_expression(screen), edge_confidence(screen, network, FitSettings(), options)

    def killing_midway(results, label, total):
        for done, result in enumerate(results):
            if done == 10:
                # Frozen first, so that it dies with unfinished tasks.
                victim = max(workers, key=lambda worker: psutil.Process(worker.pid).cpu_times().user)
                os.kill(victim.pid, signal.SIGSTOP)
                time.sleep(0.2)
                victim.kill()
            yield result

    with parallel.on(client.scheduler.address):
        pd.testing.assert_frame_equal(differential_expression(screen), local[0], check_exact=True)
        monkeypatch.setattr(parallel, "track", killing_midway)
        remote = edge_confidence(screen, network, FitSettings(), options)
    assert len(client.nthreads()) == 1
    pd.testing.assert_frame_equal(remote, local[1], check_exact=True)

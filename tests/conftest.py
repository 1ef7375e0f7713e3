import ipaddress
import logging
import multiprocessing.forkserver
import os
import shutil
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import anndata
import numpy as np
import pandas as pd
import pytest

from dotears.core.square import CONTROL
from dotears.simulation.generators.counts import CountDesign, count_screen

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["KEDRO_DISABLE_TELEMETRY"] = "true"
os.environ["DOTEARS_OFFLINE"] = "1"  # in child processes too; the fixtures `online` and `stand_in` lift it

SHARED = Path(__file__).resolve().parents[2] / "shared"


def _shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"the reference data ../shared/{name} is not here")
    return SHARED / name


@pytest.fixture(scope="session")
def shared():
    """Gives the path of a file in ../shared, or skips the test."""
    return _shared


@pytest.fixture(scope="session")
def papalexi():
    return _shared("screens/papalexi2021.h5ad")


@pytest.fixture(scope="session")
def complexes():
    """The first simulated screen of complexes, with what is true of it."""
    from posterior import complex_draws  # the benchmark is slow to import

    _shared("benchmarks/complexes")
    effects, true_effects, truth, unit = next(complex_draws(SHARED))
    return SimpleNamespace(effects=effects, true_effects=true_effects, truth=truth, unit=unit)


@pytest.fixture(scope="session")
def published():
    return _shared("published")


@pytest.fixture(autouse=True)
def logging_as_in_a_library():
    """Importing Kedro and running a command both set up logging for the rest of the process."""
    logging.getLogger("dotears").setLevel(logging.NOTSET)
    root = logging.getLogger()
    root.handlers = [handler for handler in root.handlers if type(handler) is not logging.StreamHandler]


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """Fail a test that looks up any host but this machine."""
    look_up = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        if host not in (None, "", "localhost", socket.gethostname()):
            try:
                local = ipaddress.ip_address(host).is_loopback
            except ValueError:
                local = False
            assert local, f"a test tried to reach {host}"
        return look_up(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture
def online(monkeypatch):
    """Allows downloads, for a test that starts its own server."""
    monkeypatch.delenv("DOTEARS_OFFLINE")


class _StandIn(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(f"{self.requestline}\n{self.headers}{body.decode()}")
        content = self.server.files.get(self.path, b"")
        self.send_response(200 if content else 404)
        self.send_header("Content-Length", len(content))
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def stand_in(online):
    """A server at `.url` that gives `.files`, a dict from "/path" to bytes, and keeps `.requests` as text."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _StandIn) as server:
        server.url, server.files, server.requests = f"http://127.0.0.1:{server.server_port}", {}, []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="session")
def small_screen():
    """Makes an AnnData of simulated raw counts, with eight knocked-down genes among forty."""

    def make(seed=0, first_names=()):
        design = CountDesign(genes=8, median_cells=150, controls=600, bystanders=32)
        simulated = count_screen(design, np.random.default_rng(seed))
        names = np.array([*first_names, *(f"G{number}" for number in range(len(first_names), 40))])
        targets = np.where(
            simulated.screen.target == CONTROL, "non-targeting", names[simulated.screen.target]
        )
        return anndata.AnnData(
            np.hstack([simulated.screen.counts, simulated.bystander_counts]),
            obs=pd.DataFrame({"gene": targets}, index=[f"cell{n}" for n in range(len(targets))]),
            var=pd.DataFrame(index=names),
        )

    return make


class Project:
    """A copy of the Kedro project's configuration, in which commands run as forks of one warm process."""

    def __init__(self, path, outputs, cache):
        self.path, self._outputs, self.cache = path, outputs, cache
        root = Path(__file__).parents[1]
        shutil.copytree(root / "conf", path / "conf", ignore=shutil.ignore_patterns("local"))
        shutil.copy(root / "pyproject.toml", path)
        (path / "conf" / "local").mkdir()
        (path / "src").mkdir()

    def start(self, *command, before="", page=True):
        """Gives the process, and the file with what it prints. Drawing the page is most of a run's time."""
        before += "" if page else "\nimport dotears.report.page as page; page.render = lambda findings: {}"
        output = self._outputs / f"{len(list(self._outputs.iterdir()))}.txt"
        output.touch()
        job = ([str(word) for word in command], self.path, output, before)
        process = multiprocessing.get_context("forkserver").Process(
            target=exec, args=("import warm_process; warm_process.run(*job)", {"job": job})
        )
        process.start()
        return process, output

    def finish(self, started, fails=False):
        """Gives what the user sees."""
        process, output = started
        process.join()
        shown = output.read_text()
        assert bool(process.exitcode) == fails, shown
        assert "Traceback" not in shown, shown
        assert "Warning:" not in shown, shown
        return shown

    def call(self, *command, fails=False, **how):
        return self.finish(self.start(*command, **how), fails)

    def command(self, *arguments, **parameters):
        """`kedro run`, quick and without STRING. `fit__l1=1` stands for the parameter fit.l1."""
        quick = {"cache": self.cache, "string__source": "none", "time_limit": 0, "trust__resamples": 0}
        quick |= {"trust__shuffles": 400}
        given = [f"{name.replace('__', '.')}={value}" for name, value in (quick | parameters).items()]
        return ["kedro", "run", *arguments, f"--params={','.join(given)}"]

    def run(self, *arguments, fails=False, before="", page=False, **parameters):
        return self.call(*self.command(*arguments, **parameters), fails=fails, before=before, page=page)


@pytest.fixture(scope="session")
def new_project(tmp_path_factory):
    """Makes a `Project`. They share one cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
        multiprocessing.set_forkserver_preload(["warm_process"])
        multiprocessing.forkserver.ensure_running()
    outputs, cache = tmp_path_factory.mktemp("outputs"), tmp_path_factory.mktemp("cache")
    return lambda: Project(tmp_path_factory.mktemp("project"), outputs, cache)


@pytest.fixture(scope="module")
def project(new_project):
    return new_project()

"""The log of runs, and its pages."""

import os
import re
import shutil
import signal
import socket
import time
from urllib.parse import urlparse

import psutil
import pytest

from dotears.study.tracking import LoggedRun, log_run


@pytest.fixture(scope="module")
def folder(project, screen_file):
    """The results of `dotears validate`, which have been moved since."""
    flags = f"--out first --string none --cache {project.cache} --time-limit 0 --param trust.resamples=0"
    project.call("dotears", "validate", screen_file, *flags.split(), page=False)
    return (project.path / "first").rename(project.path / "moved é")


def test_the_printed_link_opens_the_runs_and_their_files(project, folder):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not on the PATH")
    server, output = project.start("dotears", "mlflow", folder)
    try:
        link = _link_once_it_answers(server, output)
        with playwright.sync_playwright() as driver:
            page = driver.chromium.launch(executable_path=chromium).new_page()
            page.route(lambda url: urlparse(url).hostname != "127.0.0.1", lambda route: route.abort())
            page.set_default_timeout(120_000)
            page.goto(link)
            page.get_by_role("columnheader", name=re.compile("1_shortlisted_edges")).first.wait_for()
            page.get_by_role("link", name=re.compile("screen posterior")).click()
            page.get_by_role("tab", name="Artifacts").click()
            page.get_by_text("shortlist.csv").first.wait_for()
        assert len(psutil.Process(server.pid).children(recursive=True)) == 1
    finally:
        os.killpg(server.pid, signal.SIGKILL)


def _link_once_it_answers(server, output):
    while server.is_alive():
        if found := re.search(r"http://127.0.0.1:(\d+)/#\S+", output.read_text()):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", int(found[1]))) == 0:
                    return found[0]
        time.sleep(0.2)
    pytest.fail(output.read_text())


def test_a_folder_without_a_log_gets_a_message(project):
    assert "Run a study first" in project.call("dotears", "mlflow", fails=True)


def test_any_text_can_be_logged(folder, logged_runs):
    names = ["../up", "a b", "a:b", "x" * 300 + "1", "x" * 300 + "2", "", "\udcff"]
    values = {name: number for number, name in enumerate(names)}
    assert log_run(
        folder, LoggedRun("validation", "odd \udcff" * 999, {"text": "y" * 7000, **values}, values)
    )
    run = logged_runs(folder)[0]
    assert run.info.status == "FINISHED"
    assert sorted(run.data.metrics.values()) == list(range(len(names)))
    assert len(run.data.params) == len(names) + 1

"""Runs that are killed, that meet one another, or that find their working files damaged."""

import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

RESULTS = ("edges.csv", "shortlist.csv", "tables/held_out_scores.csv")


def results_of(project):
    return {name: (project.path / "results" / name).read_bytes() for name in RESULTS}


@pytest.fixture(scope="module")
def study(screen_file):
    return {"file": screen_file, "results": "results"}


@pytest.fixture(scope="module")
def expected(project, study):
    """The results of a run that nothing disturbed."""
    project.run(**study)
    return results_of(project)


def stopping(how, event, part, times=1):
    """Code that signals its own process when Python has audited so many events that name `part`."""
    return f"""
seen = []
def stop(event, arguments):
    if event == {event!r} and {part!r} in str(arguments) and len(seen) < {times}:
        seen.append(event)
        if len(seen) == {times}:
            os.kill(os.getpid(), {int(how)})
sys.addaudithook(stop)
"""


@pytest.mark.parametrize(
    "moment",
    [
        (signal.SIGKILL, "os.rename", "mlflow.db"),  # the new log is whole, but not yet in place
        (signal.SIGINT, "sqlite3.connect", "mlflow.db", 2),
        (signal.SIGKILL, "os.rename", "/results/", 5),  # some results are in place, and others not
        (signal.SIGKILL, "open", "/artifacts/", 3),
    ],
    ids=lambda moment: f"{moment[0].name}-{moment[2]}",
)
def test_after_a_first_run_is_stopped_the_next_succeeds(new_project, study, expected, moment, logged_runs):
    project = new_project()
    project.run(**study, before=stopping(*moment), fails=True)
    project.run(**study)
    assert results_of(project) == expected
    assert logged_runs(project.path)[0].info.status == "FINISHED"
    assert not list(project.path.rglob(".partial-*"))


def test_first_runs_that_are_killed_while_they_fill_the_cache_and_then_two_at_once(
    new_project, study, expected, logged_runs
):
    project = new_project()
    study = study | {"cache": "own-cache"}
    for moment in [
        ("os.rename", "/steps/", 3),
        ("os.rename", "/steps/", 10),
        ("open", "db_migrations/versions", 1),
    ]:
        project.run(**study, before=stopping(signal.SIGKILL, *moment), fails=True)
    # On two screens, which no lock keeps apart.
    shutil.copy(study["file"], project.path / "other.h5ad")
    other = project.command(**study | {"file": "other.h5ad", "results": "other"})
    for started in [project.start(*command, page=False) for command in (other, project.command(**study))]:
        assert "not logged" not in project.finish(started)
    assert results_of(project) == expected
    assert [run.info.status for run in logged_runs(project.path)] == ["FINISHED"] * 2


def test_a_full_disk_leaves_the_earlier_results_whole(project, study, expected):
    filling = """
def fill(event, arguments):
    if event == "open" and "/results/" in str(arguments):
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
sys.addaudithook(fill)
"""
    assert "disk is full" in project.run(**study, method="shift", before=filling, fails=True)
    assert results_of(project) == expected


def cut_short(content):
    return content[: len(content) // 2]


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


def test_every_working_file_is_made_again_when_it_is_damaged(new_project, study, expected):
    project = new_project()
    study = study | {"cache": "data/cache"}
    project.run(**study)
    working = [*project.path.glob("data/02_intermediate/*"), *project.path.glob(".viz/*")]
    cached = sorted(project.path.glob("data/cache/steps/*"))
    assert len(working) > 20 < len(cached)
    # A file is checked whatever became of the others, so each round damages half of the cache at once.
    for damage, files in [(cut_short, cached[::2]), (flip_a_bit, cached[1::2])]:
        for file in (*working, *files):
            if file.exists():
                file.write_bytes(damage(file.read_bytes() or b".."))
        project.run(**study)
        assert results_of(project) == expected


def test_a_kill_among_the_last_renames_leaves_no_mixture_of_two_results(new_project, study):
    project = new_project()
    project.run(**study)
    results = project.path / "results"
    before = {file: file.stat().st_mtime_ns for file in results.rglob("[!.]*.*")}
    project.run(
        **study, method="shift", before=stopping(signal.SIGKILL, "os.rename", "/results/", 5), fails=True
    )
    left = [file for file in before if file.exists()]
    assert 0 < len(left) < len(before) and results / "metrics.json" not in left
    assert all(file.stat().st_mtime_ns != before[file] for file in left)


@pytest.mark.parametrize("fault", ["text", "cut short", "read-only", "other version"])
def test_a_log_that_cannot_be_used_is_left_as_it_is_and_costs_no_results(
    new_project, project, study, expected, fault
):
    sound, project = (project.path / "mlflow.db").read_bytes(), new_project()
    log = project.path / "mlflow.db"
    log.write_bytes({"text": b"no database " * 100, "cut short": cut_short(sound)}.get(fault, sound))
    if fault == "read-only":
        log.chmod(0o444)
    if fault == "other version":
        with closing(sqlite3.connect(log)) as database, database:
            database.execute("UPDATE alembic_version SET version_num = 'future'")
    content = log.read_bytes()
    shown = project.run(**study)
    assert shown.count("not logged to MLflow") == 1
    assert ("pip install --upgrade mlflow" in shown) == (fault == "other version")
    assert results_of(project) == expected
    assert log.read_bytes() == content

"""The time and memory of a command in a process of its own."""

import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil

SECONDS_BETWEEN_LOOKS = 0.1


def measure(command, source=None, limit=float("inf")):
    """Return a command's seconds and the peak GB of all its processes together.

    `source` is the `src` folder of another checkout of dotears to run. A command is stopped after `limit`
    seconds, and its time is then infinite.
    """
    environment = os.environ | {"DOTEARS_OFFLINE": "1"} | ({"PYTHONPATH": str(source)} if source else {})
    started, peak = time.perf_counter(), 0
    process = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL, env=environment)
    while process.poll() is None:
        with suppress(psutil.Error):  # a process ended in between
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
            if time.perf_counter() - started > limit:
                for member in family:
                    member.kill()
                return float("inf"), peak / 1e9
        time.sleep(SECONDS_BETWEEN_LOOKS)
    if process.returncode:
        sys.exit(f"{command} failed")
    return time.perf_counter() - started, peak / 1e9


def print_measured(name, *arguments, **options):
    """Measure a command, and print a row of a table."""
    seconds, peak = measure(*arguments, **options)
    print(f"| {name} | {seconds:.1f} s | {peak:.2f} GB |", flush=True)

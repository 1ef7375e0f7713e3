"""What a study prints when it ends."""

import json
import textwrap
from pathlib import Path

import click

_WIDTH = 100
_LOOK_FIRST = ("report.html", "shortlist.csv", "edges.csv", "metrics.json")


def last_words(results: Path) -> str:
    """Return the verdict in a folder of results, and the files to open first."""
    metrics = json.loads((results / "metrics.json").read_bytes())
    label = "Verdict, on SIMULATED data" if metrics["simulated"] else "Verdict"
    lines = [click.style(textwrap.fill(f"{label}: {metrics['verdict']['headline']}", _WIDTH), bold=True)]
    for sentence in [*metrics["verdict"]["sentences"], *metrics["summary"], *metrics["cautions"]]:
        lines.append(textwrap.fill(sentence, _WIDTH, initial_indent="- ", subsequent_indent="  "))
    files = [f"  {short_path(results / name)}" for name in _LOOK_FIRST if (results / name).exists()]
    return "\n".join([*lines, "\nWhere to look:", *files])


def short_path(path: str | Path) -> Path:
    """Return a path from the current folder, if it lies inside."""
    return Path(path).relative_to(Path.cwd()) if Path(path).is_relative_to(Path.cwd()) else Path(path)

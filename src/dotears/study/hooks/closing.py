"""A run's last words: the verdict, and where to look."""

import textwrap
from pathlib import Path

import click
from kedro.framework.hooks import hook_impl
from kedro.io import CatalogProtocol
from kedro.pipeline import Pipeline

from dotears.study.datasets.results import FolderDataset

_WIDTH = 100
_LOOK_FIRST = ("report.html", "shortlist.csv", "edges.csv", "metrics.json")


class ClosingHooks:
    """Prints what a user wants to know when a run has ended."""

    @hook_impl
    def after_pipeline_run(self, pipeline: Pipeline, catalog: CatalogProtocol) -> None:
        """Print the verdict, and the files to open first."""
        made = sorted(pipeline.all_outputs())
        if "metrics" in made:
            metrics = catalog.load("metrics")
            label = "Verdict, on SIMULATED data" if metrics["simulated"] else "Verdict"
            click.secho(textwrap.fill(f"{label}: {metrics['verdict']['headline']}", _WIDTH), bold=True)
            for sentence in [*metrics["verdict"]["sentences"], *metrics["summary"], *metrics["cautions"]]:
                click.echo(textwrap.fill(sentence, _WIDTH, initial_indent="- ", subsequent_indent="  "))
        for folder in map(catalog.get, made):
            if isinstance(folder, FolderDataset):
                names = [name for name in _LOOK_FIRST if name in folder.files()]
                click.echo("\nWhere to look:")
                for name in names or [""]:
                    click.echo(f"  {_short(folder.path / name)}")


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path

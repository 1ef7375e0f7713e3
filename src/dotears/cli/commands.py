"""The commands of `dotears`. Each imports what it needs, so that `--help` is quick."""

import logging
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from dotears import __version__
from dotears._support.errors import InputError
from dotears.cli.comparing import compare
from dotears.cli.flags import assigned, flags_named, flags_of, given
from dotears.cli.mistakes import as_messages
from dotears.cli.planning import interactions, plan, predict
from dotears.cli.runs import mlflow
from dotears.io.options import ScreenOptions, names_a_file
from dotears.methods.settings import FitSettings
from dotears.study.last_words import last_words
from dotears.study.options import StudyOptions

_PATH = click.Path(path_type=Path, readable=False)
_CLICK_SETTINGS = {
    "help_option_names": ["-h", "--help"],
    "max_content_width": 110,
    # Messages name an option as Python does, so --batch_key works too.
    "token_normalize_func": lambda name: name.replace("_", "-"),
}
_STUDY_FLAGS = [field.name for field in fields(StudyOptions) if field.name not in ("file", "results")]


@click.group(context_settings=_CLICK_SETTINGS)
@click.version_option(__version__, prog_name="dotears")
def main() -> None:
    """Causal gene networks from Perturb-seq screens, with the evidence for how far to trust them."""  # noqa: D401
    logging.basicConfig(format="%(asctime)s  %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("dotears").setLevel(logging.INFO)


for _command in (compare, interactions, predict, plan, mlflow):
    main.add_command(_command)


@main.command()
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option("--data", metavar="FILE", help="The same as FILE, as the authors' program spells it.")
@click.option("--out", type=_PATH, required=True, help="Ends in .csv, .npy, .graphml or .npz.")
@click.option("--threshold", type=click.FloatRange(0), default=0, help="Keep only weights larger than this.")
@flags_named(StudyOptions, ["effects", "errors", "method", "normalised_file", "scheduler"])
@flags_of(ScreenOptions, FitSettings)
@as_messages()
def fit(files: tuple[str, ...], data: str | None, out: Path, threshold: float, **flags: Any) -> None:
    """Fit a network and write it to one file.

    .csv is the edge list, .npy the matrix (row to column), .graphml is for Cytoscape, and .npz is the whole
    network for Network.load. Columns and labels that you do not name are detected.
    """
    from dotears import api
    from dotears.io.export import check_output, write_network
    from dotears.methods.registry import PAPER_METHOD

    flags, screen = given(flags), list(files or filter(None, [data]))
    if bool(files) + bool(data) + ("effects" in flags) != 1:
        raise InputError("Name the screen once: as FILE, with --data, or as a table with --effects.")
    check_output(out, _inputs(screen, flags), threshold=threshold)
    table, errors = flags.pop("effects", None), flags.pop("errors", None)
    if errors and not table:
        raise InputError("--errors are those of a table of effects. Give that with --effects.")
    if data and "l1" in flags:  # the authors' flags ask for the authors' method
        flags.setdefault("method", PAPER_METHOD)
    network = api.fit(_read_table(table, errors) if table else _one_or_lanes(screen), **flags)
    _say_written(write_network(network, out, threshold), network.simulated)


@main.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--out", type=_PATH, required=True, help="Ends in .h5ad or .csv.")
@flags_of(ScreenOptions)
@flags_named(StudyOptions, ["scheduler"])
@as_messages()
def effects(files: tuple[str, ...], out: Path, **flags: Any) -> None:
    """Estimate every perturbation's effect on every gene.

    .csv has a row for each pair, with its standard error. .h5ad has the guides too, and is what Effects.load
    opens. --effects takes either.
    """
    from dotears import api
    from dotears.io.export import EFFECTS_ENDINGS, check_output, write_effects

    check_output(out, _inputs(list(files), flags), EFFECTS_ENDINGS)
    estimated = api.estimate_effects(_one_or_lanes(list(files)), **given(flags))
    _say_written(write_effects(estimated, out), estimated.simulated)


@main.command()
@click.argument("files", metavar="[FILE]...", nargs=-1)
@click.option("--out", type=_PATH, metavar="DIR", required=True, help="For the results and the MLflow log.")
@click.option(
    "--string",
    metavar="bulk|api|none|PATH",
    help="STRING's links. bulk downloads its files once; api sends it names.",
)
@click.option(
    "--annotation", metavar="public|none|FILE", help="Genes' aliases and positions, as a GTF or a table."
)
@flags_named(StudyOptions, _STUDY_FLAGS)
@flags_of(ScreenOptions, FitSettings, study=True)
@click.option(
    "--env", metavar="NAME", help="k562_gwps, k562_essential or rpe1: download and use that screen."
)
@click.option(
    "--param", metavar="NAME=VALUE", multiple=True, help="Any other parameter, as trust.resamples=0."
)
@as_messages()
def validate(
    files: tuple[str, ...], out: Path, env: str | None, param: tuple[str, ...], **flags: Any
) -> None:
    """Run the whole study and write a shortlist and a report.

    Without FILE or --effects it runs on a simulated example. DIR gets report.html, shortlist.csv, edges.csv
    and metrics.json. The cache is in your user's cache folder, unless you name another.
    """
    from dotears import validation
    from dotears.study.parameters import dotted

    options = dotted(assigned(param)) | given(flags)
    validation.write_study(_one_or_lanes(list(files)) or None, out, env, options)
    click.echo(last_words(out))


@main.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@flags_of(ScreenOptions)
@as_messages()
def inspect(files: tuple[str, ...], **flags: Any) -> None:
    """Say what a screen holds, and what to run next."""
    from dotears.cells.inspection import inspect_screen

    logging.getLogger("dotears").setLevel(logging.ERROR)  # the answer has the same facts
    click.echo(inspect_screen(_one_or_lanes(list(files)), ScreenOptions(**given(flags))))


def _one_or_lanes(files: list[str]) -> Any:
    return files[0] if len(files) == 1 else files


def _read_table(table: str, errors: str | None) -> Any:
    from dotears.io.effect_tables import read_effects

    return read_effects(table, errors)


def _inputs(screen: list[str], flags: dict[str, Any]) -> list[str | None]:
    """Return every file that a command reads, none of which it may write."""
    from dotears.io.formats.opening import files_read

    others = [flags.get(name) for name in ("effects", "errors", "normalised_file", "hints", "regulators")]
    named = [value for name, value in flags.items() if names_a_file(name, value)]
    return [*map(str, files_read(screen)), *named, *others]


def _say_written(paths: list[Path], simulated: bool) -> None:
    click.echo(f"Wrote {' and '.join(map(str, paths))}" + (" (SIMULATED data)" if simulated else ""))

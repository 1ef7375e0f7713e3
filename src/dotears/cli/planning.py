"""`dotears interactions`, `predict` and `plan`: what to make of stored effects."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dotears._support.errors import InputError
from dotears.cli.mistakes import as_messages

if TYPE_CHECKING:
    import pandas as pd

    from dotears.core.effects.effects import Effects

_PATH = click.Path(path_type=Path, readable=False)
_SHOWN = 15  # rows in the terminal


@click.command()
@click.argument("result", type=_PATH)
@click.option("--out", type=_PATH, metavar="FILE.csv", help="For the whole table.")
@as_messages()
def interactions(result: Path, out: Path | None) -> None:
    """Compare each double perturbation with its singles.

    RESULT is a folder of results, or a table of effects with rows such as A, B and A+B.
    """
    from dotears.analyses.interactions import find_interactions, interactions_sentence

    effects = _open(result, out, [".csv"])
    table = find_interactions(effects)
    click.echo(f"{interactions_sentence(table)}\n")
    click.echo(table.head(_SHOWN).iloc[:, :7].to_string(float_format="{:.2g}".format))
    _write(table.reset_index(), out, effects)


@click.command()
@click.argument("result", type=_PATH)
@click.argument("perturbations", metavar="A+B...", nargs=-1, required=True)
@click.option("--out", type=_PATH, required=True, help="Ends in .csv or .h5ad.")
@as_messages()
def predict(result: Path, perturbations: tuple[str, ...], out: Path) -> None:
    """Predict the effects of perturbations and their combinations, with errors.

    RESULT is a folder of results, or a table of effects. Each target must have been perturbed alone.
    """
    from dotears.analyses import prediction
    from dotears.io.export import EFFECTS_ENDINGS, write_effects

    predicted = prediction.predict(_open(result, out, EFFECTS_ENDINGS), perturbations)
    write_effects(predicted, out)
    click.echo(f"Wrote {out}" + " (SIMULATED data)" * predicted.simulated)


@click.command()
@click.argument("result", type=_PATH)
@click.option(
    "--cells", "--budget", type=int, help="The budget. By default, as many cells as the screen has."
)
@click.option("--cells-each", type=int, metavar="N", help="For a table that does not say its rows' cells.")
@click.option("--regulators", type=_PATH, metavar="FILE", help="Propose only these genes as new targets.")
@click.option("--out", type=_PATH, metavar="FILE.csv", help="For the whole plan.")
@as_messages()
def plan(
    result: Path, cells: int | None, cells_each: int | None, regulators: Path | None, out: Path | None
) -> None:
    """Rank the next experiments by what they would resolve, within a budget of cells.

    RESULT is a folder of results, or a table of effects.
    """
    from dotears.analyses import planning
    from dotears.analyses.stored_results import stored_network

    effects = _open(result, out, [".csv"], regulators)
    network = stored_network(result, effects, None)
    table = planning.plan(effects, cells, network=network, regulators=regulators, cells_each=cells_each)
    click.echo(f"{planning.plan_sentence(table, effects)}\n")
    for rank, row in enumerate(table.head(_SHOWN).itertuples(), 1):
        click.echo(f"{rank:>2}. {planning.experiment_name(row, effects)}. {row.reason}")
    if len(table) > _SHOWN and not out:
        click.echo(f"--out writes all {len(table):,}.")
    click.echo(f"\n{planning.WHAT_WAS_CHECKED}")
    _write(table, out, effects)


def _open(
    result: Path, out: Path | None, endings: Sequence[str], other_input: Path | None = None
) -> "Effects":
    from dotears.analyses.stored_results import stored_effects
    from dotears.io.export import check_output

    if out:
        check_output(
            out, [str(path) for path in (result, result / "effects.h5ad", other_input) if path], endings
        )
    if (effects := stored_effects(result)) is None:
        raise InputError(
            f"{result} holds no effects. Give the --out of `dotears validate` or `dotears effects`."
        )
    if effects.simulated:
        click.echo("On SIMULATED data.")
    return effects


def _write(table: "pd.DataFrame", out: Path | None, effects: "Effects") -> None:
    from dotears._support.atomic import write_bytes
    from dotears.core.network.conversion import labelled_csv

    if out:
        write_bytes(out.expanduser(), labelled_csv(table, effects.simulated))
        click.echo(f"Wrote {out}")

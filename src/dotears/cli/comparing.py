"""`dotears compare`: two results side by side, as a table, a page and a run in MLflow."""

from pathlib import Path

import click

from dotears._support.errors import InputError
from dotears.cli.mistakes import as_messages

_PATH = click.Path(path_type=Path, readable=False)
_TABLE, _PAGE = "comparison.csv", "comparison.html"


@click.command()
@click.argument("a", type=_PATH)
@click.argument("b", type=_PATH)
@click.option("--out", type=_PATH, metavar="DIR", required=True, help="For the table, the page and the log.")
@click.option("--method", metavar="NAME", help="Whose networks to compare; by default those of posterior.")
@as_messages()
def compare(a: Path, b: Path, out: Path, method: str | None) -> None:
    """Give the edges that two results share, gain and lose, with a test of each difference.

    A and B are each a folder of results, one of its conditions, a table of effects, or a saved network.
    Without effects on both sides, differences are listed but cannot be tested.
    """
    from dotears._support.atomic import write_all
    from dotears.analyses.comparison import compare_results, overlap_of
    from dotears.analyses.stored_results import open_results
    from dotears.core.network.conversion import labelled_csv
    from dotears.report.comparison import comparison_page, summary_of
    from dotears.study.tracking.runs import log_run

    if {a.resolve(), b.resolve()} & {(out / name).resolve() for name in (_TABLE, _PAGE)}:
        raise InputError("The comparison would overwrite one of its inputs. Choose another --out.")
    first, second = open_results(a, b, method)
    table = compare_results(first, second)
    simulated = first.network.simulated or second.network.simulated
    write_all(
        {out / _TABLE: labelled_csv(table, simulated), out / _PAGE: comparison_page(first, second, table)}
    )
    sides = {"a": first, "b": second}
    parameters = {key: {"result": side.name, "method": side.network.method} for key, side in sides.items()}
    metrics = overlap_of(table) | {"simulated": simulated}
    log_run(
        out.absolute(),
        "comparison",
        f"{first.name} against {second.name}",
        parameters,
        metrics,
        [_TABLE, _PAGE],
    )
    click.echo(("On SIMULATED data. " if simulated else "") + " ".join(summary_of(first, second, table)))
    click.echo(f"\nWhere to look:\n  {out / _PAGE}\n  {out / _TABLE}")

"""`dotears compare`: results side by side, as tables, a page and a run in MLflow."""

from pathlib import Path

import click

from dotears.cli.mistakes import as_messages

_PATH = click.Path(path_type=Path, readable=False)
_PAGE = "comparison.html"
_TABLES = {
    "edges": "comparison.csv",
    "effects": "comparison_effects.csv",
    "groups": "comparison_groups.csv",
    "onsets": "comparison_onsets.csv",
}


@click.command()
@click.argument("paths", metavar="A B...", type=_PATH, nargs=-1, required=True)
@click.option("--out", type=_PATH, metavar="DIR", required=True, help="For the tables, the page and the log.")
@click.option("--method", metavar="NAME", help="Whose networks to compare; by default those of posterior.")
@click.option("--times", metavar="T,T,...", help="A time or dose for each result, to test for trends.")
@as_messages()
def compare(paths: tuple[Path, ...], out: Path, method: str | None, times: str | None) -> None:
    """Test which effects, groups and edges differ between results.

    Each is a folder of results, one of its conditions, a table of effects, or a saved network. Without
    effects on every side, differences are listed but cannot be tested.
    """
    from dotears.analyses.comparison import compare_results
    from dotears.analyses.conditions import comparison_sentences, condition_times
    from dotears.analyses.stored_results import open_results
    from dotears.core.network.conversion import labelled_csv
    from dotears.report.comparison import comparison_page, comparison_title
    from dotears.study.results_folder import ResultsFolder
    from dotears.study.tracking import LoggedRun, log_run

    folder = ResultsFolder(out.expanduser().absolute(), paths, "comparison")
    folder.refuse_to_overwrite([_PAGE, *_TABLES.values()])
    results = open_results(paths, method)
    axis = times.split(",") if times else condition_times([result.effects for result in results.values()])
    found = compare_results(results, axis)
    files = {_PAGE: comparison_page(found)}
    tables = {file: getattr(found, name) for name, file in _TABLES.items()}
    files |= {file: labelled_csv(table, found.simulated) for file, table in tables.items() if table.shape[1]}
    with folder.lock():
        folder.write(files)
    parameters = {
        letter: {"result": side.name, "method": side.network and side.network.method}
        for letter, side in zip("abcdefghijklmnopqrstuvwxyz", results.values(), strict=False)
    }
    run = "comparison", comparison_title(found), parameters, found.counts()
    log_run(folder.path, LoggedRun(*run, files=folder.files(), simulated=found.simulated))
    click.echo(("On SIMULATED data. " if found.simulated else "") + "\n".join(comparison_sentences(found)))
    click.echo("\nWhere to look:" + "".join(f"\n  {out / name}" for name in files))

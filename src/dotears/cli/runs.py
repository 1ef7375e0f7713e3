"""`dotears mlflow`: MLflow's pages for a folder's log, with a link that opens on its runs."""

import os
import socket
import sys
from pathlib import Path

import click

from dotears._support.errors import InputError
from dotears.cli.mistakes import as_messages

_HOST = "127.0.0.1"
_USUAL_PORT = 5000
_SERVER_SETTINGS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # nine more processes, which only serve chatbots
}


@click.command()
@click.argument("folder", metavar="[DIR]", type=click.Path(path_type=Path), default=".")
@click.option("--port", type=click.IntRange(1, 65535), help=f"By default {_USUAL_PORT}, or else a free one.")
@as_messages()
def mlflow(folder: Path, port: int | None) -> None:
    """Show the runs that are logged in a folder, in MLflow.

    DIR is the --out of `dotears validate`, or a checkout. By default it is the current folder.
    """
    from dotears.study.tracking import DATABASE, HEADLINE_VIEW, experiments_in, uri_of

    experiments = experiments_in(folder)
    port = _free_port(port)
    click.echo("The runs open at this link in a few seconds. Ctrl-C stops the server.")
    for name, number in experiments.items():
        query = f"workflowType=machine_learning&viewStateShareKey={HEADLINE_VIEW}"
        click.echo(f"  {name}: http://{_HOST}:{port}/#/experiments/{number}/runs?{query}")
    server = [sys.executable, "-m", "mlflow", "ui", "--host", _HOST, "--port", str(port), "--workers", "1"]
    server += ["--backend-store-uri", uri_of(folder / DATABASE)]
    server += [
        "--uvicorn-opts",
        "--log-level critical",
    ]  # its chat assistant fails at length on the first page
    os.execve(sys.executable, server, os.environ | _SERVER_SETTINGS)


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else [_USUAL_PORT, 0]:  # with 0, the system chooses
        try:
            with socket.create_server((_HOST, port)) as trial:
                return trial.getsockname()[1]
        except OSError:
            continue
    raise InputError(f"The port {wanted} is in use. Leave --port out, and a free one is chosen.")

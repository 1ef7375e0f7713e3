"""The process from which tests fork their runs of a command, so that none need import and load anything."""

import atexit
import gc
import importlib
import os
import resource
import signal
import sys
import traceback
from pathlib import Path

os.environ["KEDRO_LOGGING_CONFIG"] = str(Path(__file__).parents[1] / "conf" / "logging.yml")
os.environ["MLFLOW_CONFIGURE_LOGGING"] = "false"


def warm_up():
    import runpy

    from dotears._support.provenance import key_of
    from dotears.pipeline_registry import register_pipelines

    for module in (
        *("kedro.framework.cli.cli", "kedro.framework.cli.project", "dotears.validation"),
        *("mlflow.store.tracking.sqlalchemy_store", "mlflow.store.model_registry.sqlalchemy_store"),
        *("dotears.settings", "dotears.report.page", "scipy.stats"),
    ):
        importlib.import_module(module)
    importlib.import_module("sqlalchemy.orm").configure_mappers()
    importlib.import_module("kedro.framework.project").configure_project("dotears")
    runpy.run_module("dotears.simulation.warm_up", run_name="__main__")
    key_of(None, [node.func.__module__ for node in register_pipelines()["validation"].nodes])


def run(command, folder, output, before):
    """Become the command, `kedro ...` or `dotears ...`, after the Python statements in `before`."""
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    os.chdir(folder)
    shown = os.open(output, os.O_WRONLY | os.O_APPEND)
    os.dup2(shown, 1)
    os.dup2(shown, 2)
    sys.argv, code = command, 1
    atexit._clear()
    try:
        exec(before, {"os": os, "sys": sys, "resource": resource})
        main = {"kedro": "kedro.framework.cli.cli", "dotears": "dotears.cli.commands"}[command[0]]
        importlib.import_module(main).main()
    except SystemExit as ending:
        code = ending.code or 0
    except BaseException:
        traceback.print_exc()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    os._exit(code)


warm_up()
gc.freeze()  # or each fork would copy every page in looking for garbage

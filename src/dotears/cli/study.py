"""Runs the Kedro project without a checkout: the output folder stands in for the project's."""

import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from platformdirs import user_cache_dir

from dotears.cli.flags import assigned, check_environment
from dotears.io.options import ScreenOptions
from dotears.methods.settings import FitSettings

_RENAMED = {
    **{field.name: f"screen.{field.name}" for field in fields(ScreenOptions)},
    **{field.name: f"fit.{field.name}" for field in fields(FitSettings)},
    "string": "string.source",
}


def run_study(out: Path, env: str | None, flags: dict[str, Any], assignments: Sequence[str]) -> None:
    """Run the pipeline `validation` with a command's flags and its further `NAME=VALUE` texts."""
    conf = _conf_folder()
    os.environ.setdefault("KEDRO_LOGGING_CONFIG", str(conf / "logging.yml"))  # read when Kedro is imported
    check_environment(env, conf)
    cache = Path(flags.get("cache", user_cache_dir("dotears"))).expanduser().absolute()
    parameters = _parameters(flags | {"results": str(out.absolute()), "cache": str(cache)}, assignments)

    from kedro.framework.project import configure_project, settings
    from kedro.framework.session import KedroSession

    configure_project("dotears")
    # Kedro-Viz would record this run in whatever Kedro project lies around the current folder.
    settings.DISABLE_HOOKS_FOR_PLUGINS = (*settings.DISABLE_HOOKS_FOR_PLUGINS, "kedro-viz")
    with KedroSession.create(out, env=env or "base", runtime_params=parameters, conf_source=str(conf)) as run:
        assert isinstance(run, KedroSession)
        run.run(pipeline_names=["validation"])


def _conf_folder() -> Path:
    package = Path(__file__).parents[1]
    return package / "conf" if (package / "conf").exists() else package.parents[1] / "conf"


def _parameters(flags: dict[str, Any], assignments: Sequence[str]) -> dict[str, Any]:
    from dotears.study.context import literal

    parameters = assigned(assignments)
    for flag, value in flags.items():
        group, _, name = _RENAMED.get(flag, flag).rpartition(".")
        values = parameters.setdefault(group, {}) if group else parameters
        if isinstance(values, dict):  # if not, the context refuses the group
            values[name] = literal(value)
    return parameters

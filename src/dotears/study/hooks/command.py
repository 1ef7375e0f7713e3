"""The command that repeats a run with some parameters changed, in the way that the run was started."""

import json
import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import click
from kedro.framework.hooks import hook_impl
from kedro.io import CatalogProtocol

from dotears.study.context import ScreenContext

Command = Callable[[Mapping[str, Any]], str]  # changed parameters, by their dotted names → the command
COMMAND = "command"  # its dataset
_OWN_OPTIONS = "fit.options"  # another method would refuse them


class CommandHooks:
    """Fills the dataset `command`, from which the verdict takes its advice."""

    @hook_impl
    def after_context_created(self, context: ScreenContext) -> None:
        """Note whether the chosen method has options of its own."""
        self._has_options = bool(context.parameters["fit"]["options"])

    @hook_impl
    def before_pipeline_run(self, run_params: dict[str, Any], catalog: CatalogProtocol) -> None:
        """Save the function that words the command."""
        started = click.get_current_context(silent=True)

        def command(changes: Mapping[str, Any]) -> str:
            if started and started.command.name == "validate":
                return shlex.join(_dotears_validate(started, changes))
            dropped = {_OWN_OPTIONS: None} if self._has_options and "method" in changes else {}
            return shlex.join(_kedro_run(started, run_params, {**changes, **dropped}))

        catalog.save(COMMAND, command)


def _dotears_validate(started: click.Context, changes: Mapping[str, Any]) -> Iterator[str]:
    values = dict(started.params)
    replaced = (*changes, *([_OWN_OPTIONS] if "method" in changes else []))
    values["param"] = [text for text in values["param"] if not text.strip().startswith(replaced)]
    for name, value in changes.items():
        flag = name.rpartition(".")[2]
        values |= {flag: value} if flag in values else {"param": [*values["param"], f"{name}={_text(value)}"]}
    yield from ("dotears", "validate")
    for parameter in started.command.params:
        value = values.get(parameter.name or "")
        for member in value if isinstance(value, list | tuple) else [] if value is None else [value]:
            yield from (
                [parameter.opts[0], str(member)] if isinstance(parameter, click.Option) else [str(member)]
            )


def _kedro_run(
    started: click.Context | None, run_params: dict[str, Any], changes: Mapping[str, Any]
) -> Iterator[str]:
    yield from ("kedro", "run")
    if run_params["env"]:
        yield from ("--env", run_params["env"])
    if started and started.params.get("conf_source"):
        yield from ("--conf-source", str(started.params["conf_source"]))
    given: dict[str, Any] = {}
    for name, value in run_params["runtime_params"].items():
        given |= {f"{name}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {name: value}
    yield from (
        "--params",
        ",".join(f"{name}={_text(value)}" for name, value in (given | dict(changes)).items()),
    )


def _text(value: Any) -> str:
    """Return a value as `--params` reads it, with quotes only where text might be read as something else."""
    if isinstance(value, str) and re.fullmatch(
        r"(?!(null|true|false|yes|no|on|off)$)[a-z/~][\w/.:~-]*(?<!:)", value, re.I
    ):
        return value
    return json.dumps(value, ensure_ascii=False)

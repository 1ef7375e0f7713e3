"""Every parameter of the project, from the classes that declare them.

`python -m dotears.study.parameters conf/base` writes them as the files that Kedro's users expect.
"""

import difflib
import sys
import textwrap
from collections.abc import Mapping
from dataclasses import MISSING, Field, dataclass, fields
from pathlib import Path
from typing import Any

import yaml

from dotears._support.atomic import write_all
from dotears._support.errors import InputError
from dotears._support.options import Options, declaration_of
from dotears.analyses.options import TrustOptions
from dotears.evidence.de.table import DEOptions
from dotears.evidence.string.lookup import StringOptions
from dotears.io.options import ScreenOptions
from dotears.methods.settings import FitSettings
from dotears.simulation.studies.options import SimulationOptions
from dotears.study.options import StudyOptions

GROUPS: dict[str, type[Options]] = {
    "screen": ScreenOptions,
    "fit": FitSettings,
    "de": DEOptions,
    "string": StringOptions,
    "trust": TrustOptions,
    "simulation": SimulationOptions,
}
# Where a study's default is not the library's: that default, and a sentence on it.
_IN_A_STUDY = {"string.source": ("auto", "auto is bulk, or made-up links for the example.")}
_HEADER = """\
# Written by `make generated` from the classes of options. Leave this file as it is.
# Change a parameter for one run: kedro run --params file=screen.h5ad,fit.l1=0.2
# Or for good: put it in conf/local/parameters.yml.
"""
_LINE_WIDTH = 110


@dataclass(frozen=True)
class Parameter:
    """One parameter of the project."""

    name: str  # such as `method` or `fit.l1`
    default: Any
    meaning: str
    metavar: str | None


def list_parameters() -> list[Parameter]:
    """Return every parameter with its default and its meaning, those of the top level first."""
    prefixes = {"": StudyOptions} | {f"{group}.": kind for group, kind in GROUPS.items()}
    return [_parameter(prefix, declared) for prefix, kind in prefixes.items() for declared in fields(kind)]


def _parameter(prefix: str, declared: Field[Any]) -> Parameter:
    name, declaration = prefix + declared.name, declaration_of(declared)
    default = declared.default if declared.default_factory is MISSING else declared.default_factory()
    default, more = _IN_A_STUDY.get(name, (_as_in_yaml(default), ""))
    return Parameter(name, default, f"{declaration.meaning} {more}".strip(), declaration.metavar)


def complete(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the nested parameters checked and tidied, with the default of each one that is not given.

    Kedro takes any name, so without this check a slip of the pen would silently run the defaults.
    """
    values = {parameter.name: parameter.default for parameter in list_parameters()}
    for name, value in _dotted(given).items():
        if name not in values:
            same_ending = [known for known in values if known.split(".")[-1] == name.split(".")[-1]]
            close = sorted(same_ending) or difflib.get_close_matches(name, [*values, *GROUPS])
            hint = f"Did you mean {' or '.join(close)}?" if close else "conf/base lists them all."
            raise InputError(f"There is no parameter `{name}`. {hint}")
        values[name] = value

    def checked(kind: type[Options], prefix: str) -> dict[str, Any]:
        options = kind(**{declared.name: values[prefix + declared.name] for declared in fields(kind)})
        return {name: _as_in_yaml(value) for name, value in vars(options).items()}

    return checked(StudyOptions, "") | {group: checked(kind, f"{group}.") for group, kind in GROUPS.items()}


def _dotted(nested: Mapping[str, Any]) -> dict[str, Any]:
    dotted = {str(name): value for name, value in nested.items() if name not in GROUPS}
    for group in (group for group in GROUPS if group in nested):
        if not isinstance(nested[group], Mapping):
            members = ", ".join(f"{group}.{declared.name}" for declared in fields(GROUPS[group]))
            raise InputError(f"`{group}` is a group. Set one of: {members}.")
        dotted |= {f"{group}.{name}": value for name, value in nested[group].items()}
    return dotted


def _as_in_yaml(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def parameter_files() -> dict[str, str]:
    """Return the text of each file of parameters in conf/base, by its name."""
    texts = {"parameters.yml": _HEADER + "\n", "parameters_simulation.yml": _HEADER}
    last_group = ""
    for parameter in list_parameters():
        group, _, name = parameter.name.rpartition(".")
        file = "parameters_simulation.yml" if group == "simulation" else "parameters.yml"
        if group != last_group:
            texts[file] += f"\n{group}:\n"
        comment = textwrap.fill(
            parameter.meaning, _LINE_WIDTH - 4, initial_indent="# ", subsequent_indent="# "
        )
        entry = f"{comment}\n{yaml.safe_dump({name: parameter.default})}"
        texts[file] += textwrap.indent(entry, "  " if group else "")
        last_group = group
    return texts


if __name__ == "__main__":
    write_all({Path(sys.argv[1]) / name: text.encode() for name, text in parameter_files().items()})

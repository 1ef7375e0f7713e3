"""Every parameter of the project, from the classes that declare them.

`python -m dotears.study.parameters conf/base` writes them as the files that Kedro's users expect.
"""

import difflib
import logging
import sys
import textwrap
from collections.abc import Callable, Container, Mapping
from dataclasses import MISSING, Field, dataclass, fields
from pathlib import Path
from typing import Any

import yaml

from dotears._support.atomic import write_all
from dotears._support.errors import InputError
from dotears._support.options import Options, declaration_of
from dotears._support.wording import format_names
from dotears.analyses.options import TrustOptions
from dotears.evidence.annotation import AnnotationOptions
from dotears.evidence.de.table import DEOptions
from dotears.evidence.string.lookup import StringOptions
from dotears.io.options import ScreenOptions
from dotears.methods.registry import DEFAULT_METHOD
from dotears.methods.settings import FitSettings
from dotears.simulation.studies.options import SimulationOptions
from dotears.study.data import EXAMPLE
from dotears.study.options import StudyOptions

log = logging.getLogger(__name__)

GROUPS: dict[str, type[Options]] = {
    "screen": ScreenOptions,
    "fit": FitSettings,
    "de": DEOptions,
    "string": StringOptions,
    "annotation": AnnotationOptions,
    "trust": TrustOptions,
    "simulation": SimulationOptions,
}
# Where a study's default is not the library's: that default, and a sentence on it.
_IN_A_STUDY = {"string.source": ("auto", "auto is bulk, or made-up links for the example.")}
# These decide where and how fast a study runs, and not what it finds.
_PLUMBING = (
    *("results", "raw_folder", "cache", "scheduler", "offline", "fit.threads", "screen.max_memory_gb"),
    *(f"string.{name}" for name in ("api_url", "bulk_url", "timeout", "retries", "pause")),
)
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


def complete(given: Mapping[str, Any], is_read: Callable[[str], bool] | None = None) -> dict[str, Any]:
    """Return the nested parameters checked and tidied, with the default of each one that is not given.

    Kedro takes any name, so without this check a slip of the pen would silently run the defaults.
    `is_read` says whether a lab's own node reads a name that is not ours. Without it, all such are refused.
    """
    defaults = {parameter.name: parameter.default for parameter in list_parameters()}
    values = defaults | dotted(given)
    foreign = {name: value for name, value in values.items() if name not in defaults}
    for name in foreign:
        _check_foreign(name, list(defaults), is_read)

    def checked(kind: type[Options], prefix: str) -> dict[str, Any]:
        options = kind(**{declared.name: values[prefix + declared.name] for declared in fields(kind)})
        return {name: _as_in_yaml(value) for name, value in vars(options).items()}

    groups = {group: checked(kind, f"{group}.") for group, kind in GROUPS.items()}
    return checked(StudyOptions, "") | groups | nested(foreign)


def _check_foreign(name: str, ours: list[str], is_read: Callable[[str], bool] | None) -> None:
    group = name.partition(".")[0]
    if group not in GROUPS and is_read and is_read(name):
        return
    if name in GROUPS:
        members = ", ".join(known for known in ours if known.startswith(f"{name}."))
        raise InputError(f"`{name}` is a group. Set one of: {members}.")
    if whole := [known for known in ours if name.startswith(f"{known}.")]:
        raise InputError(f"`{whole[0]}` is no group, so there is no parameter `{name}`.")
    endings = {known.rpartition(".")[2]: known for known in reversed(ours)} | {"lambda1": "fit.l1"}
    # A lab's group may well have a `seed` of its own, so only a name without a group is matched by its end.
    close = [known for known in ours if known.endswith(f".{name}")]
    close = close or [endings[end] for end in difflib.get_close_matches(name, endings, cutoff=0.8)]
    close = close or difflib.get_close_matches(name, [*ours, *GROUPS], cutoff=0.8)
    if close or group in GROUPS or is_read is None:
        close = close or [known for known in ours if known.split(".")[-1] == name.split(".")[-1]]
        hint = f"Did you mean {' or '.join(close)}?" if close else "conf/base lists them all."
        raise InputError(f"There is no parameter `{name}`. {hint}")
    log.warning("`%s` is no parameter of the study, and no node names it among its inputs.", name)


def dotted(
    parameters: Mapping[str, Any], prefix: str = "", may_repeat: Container[str] = ()
) -> dict[str, Any]:
    """Return nested parameters under dotted names. A name may have dots already."""
    flat: dict[str, Any] = {}
    for name, value in parameters.items():
        if isinstance(value, Mapping) and value:
            members = dotted(value, f"{prefix}{name}.", may_repeat)
        else:
            members = {} if value == {} and name in GROUPS else {f"{prefix}{name}": value}
        if twice := [
            key for key in members if flat.get(key, members[key]) != members[key] and key not in may_repeat
        ]:
            raise InputError(f"`{twice[0]}` is set twice, with and without a dot. Keep one.")
        flat |= members
    return flat


def nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Return parameters with dotted names as nested ones."""
    parameters: dict[str, Any] = {}
    for name, value in flat.items():
        *groups, last = name.split(".")
        place = parameters
        for group in groups:
            if not isinstance(place.get(group), dict):
                place[group] = {}
            place = place[group]
        place[last] = value
    return parameters


def deciding_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters that have a value and can change a study's results, by their dotted names."""
    plain = {name: vars(value) if isinstance(value, Options) else value for name, value in parameters.items()}
    return {
        name: _as_in_yaml(value)
        for name, value in dotted(plain).items()
        if value not in (None, [], (), {}) and not name.startswith("simulation.") and name not in _PLUMBING
    }


def changed_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of the deciding parameters that are not at their defaults."""
    defaults = {parameter.name: [parameter.default] for parameter in list_parameters()}
    defaults |= {"method": [DEFAULT_METHOD], "string.source": [StringOptions.source, EXAMPLE]}
    deciding = deciding_parameters(parameters)
    return {name: value for name, value in deciding.items() if value not in defaults.get(name, ())}


def as_text(flat: Mapping[str, Any]) -> list[str]:
    """Return each parameter as NAME=VALUE, with the folders cut from paths."""

    def short(value: Any) -> str:
        if isinstance(value, list):
            return f"[{format_names(map(short, value), 3)}]"
        return Path(value).name if isinstance(value, str) and Path(value).is_absolute() else str(value)

    return [f"{name}={short(value)}" for name, value in flat.items()]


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

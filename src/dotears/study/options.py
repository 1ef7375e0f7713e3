"""The study's parameters that belong to no group. The command line's help may import this, so it is light."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from dotears._support.options import Name, Names, Number, Options, option, plain_value


def _tidy_path(value: Any) -> Any:
    is_number = isinstance(value, Real) and not isinstance(value, bool)  # YAML reads a folder 2024 as one
    return str(value) if is_number else plain_value(value)


def _tidy_files(value: Any) -> Any:
    value = _tidy_path(value)
    if isinstance(value, tuple) and len(value) == 1:
        return value[0]
    return None if value in ("", ()) else value


def _tidy_list(value: Any) -> Any:
    if isinstance(value, list | tuple | Mapping):
        return plain_value(value)
    return (_tidy_path(value),) if value else ()


def _path(default: str | None, meaning: str, metavar: str = "FILE") -> Any:
    return option(default, meaning, metavar=metavar, wanted="a path", tidy=_tidy_path)


@dataclass(frozen=True)
class StudyOptions(Options):
    """The parameters at the top level. A run makes the path absolute where the metavar is FILE or DIR."""

    file: Name | Names | None = option(
        None,
        "The screen, or a list of its lanes. Without it, `effects` or `download`, the simulated example.",
        metavar="FILE",
        wanted="a path or a list of paths",
        tidy=_tidy_files,
    )
    normalised_file: Name | None = _path(None, "The same cells, already normalised.")
    effects: Name | None = _path(None, "A table of effects, in place of a screen.")
    errors: Name | None = _path(None, "The standard errors of `effects`, if that is a matrix.")
    download: Name | None = option(
        None, "One of Replogle's screens: k562_gwps, k562_essential or rpe1. Their environments set it."
    )
    method: Name | None = option(
        None,
        "The method whose edges are written, by default posterior.",
        metavar="NAME",
    )
    baselines: Sequence[str] = option(
        (),
        "Further methods to compare, such as gies or notears. They run with their default options.",
        metavar="NAME",
        repeatable=True,
        tidy=_tidy_list,
    )
    time_limit: Number | None = option(
        None,
        "CPU seconds for one fit of any method but the chosen one; 0 for no limit. "
        "By default slow methods get an hour.",
        metavar="SECONDS",
    )
    threshold: Number = option(
        0.1, "The weight above which the report first shows an edge, and GraphML holds it.", metavar="X"
    )
    references: Sequence[str] = option(
        (),
        "Your own edge lists, as further evidence.",
        metavar="FILE",
        aliases=("--reference",),
        repeatable=True,
        wanted="a path or a list of paths",
        tidy=_tidy_list,
    )
    gene_sets: Name = option(
        "public",
        "A GMT file that names groups and programmes; public downloads MSigDB's hallmark sets once.",
        metavar="public|none|FILE",
        wanted='"public", "none" or a path',
        tidy=lambda value: "none" if value is None else _tidy_path(value),
    )
    scheduler: Name | None = option(None, "A Dask scheduler for the work that repeats.", metavar="ADDRESS")
    offline: bool = option(False, "Forbid every download, as DOTEARS_OFFLINE=1 does.", metavar="FLAG")
    results: Name | None = _path(
        None, "The folder for the results. By default, one for this screen in data/08_reporting.", "DIR"
    )
    raw_folder: Name = _path("data/01_raw", "The folder for downloads and the example.", "DIR")
    cache: Name = _path("data/cache", "The folder for what second runs reuse.", "DIR")

"""The whole study from Python or the command line. It runs the Kedro pipeline, and needs no checkout."""

import logging
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from kedro.io import DatasetError, MemoryDataset
from kedro.pipeline import Pipeline
from platformdirs import user_cache_dir

from dotears._support.errors import InputError
from dotears._support.options import plain_value
from dotears.analyses.findings import Findings
from dotears.core.effects.effects import Effects, as_effects
from dotears.core.network.network import Network
from dotears.io.options import ScreenOptions
from dotears.methods.settings import FitSettings
from dotears.pipeline_registry import study_pipeline
from dotears.pipelines.report import SHOWN, findings_of
from dotears.study.data import ScreenSource
from dotears.study.parameters import GROUPS, dotted, nested
from dotears.study.run import Run, running, store_in

if TYPE_CHECKING:
    from anndata import AnnData

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parent
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").exists() else _PACKAGE.parents[1] / "conf"
# The keywords and flags that are the last part of a parameter's name.
_FULL_NAMES = {
    **{declared.name: f"screen.{declared.name}" for declared in fields(ScreenOptions)},
    **{declared.name: f"fit.{declared.name}" for declared in fields(FitSettings)},
    "string": "string.source",
    "annotation": "annotation.source",
}


@dataclass(frozen=True, eq=False)
class StudyResult:
    """What `validate` found."""

    verdict: Mapping[str, Any]  # as in metrics.json
    shortlist: pd.DataFrame = field(repr=False)
    effects: Effects
    networks: dict[str, Network]  # by method, the chosen one first
    findings: Findings = field(repr=False)  # `findings.results` has each analysis's result by its name


def validate(
    data: "AnnData | Effects | pd.DataFrame | str | Path | Sequence[str | Path] | None",
    *,
    out: str | Path | None = None,
    analyses: Sequence[str] | None = None,
    env: str | None = None,
    **options: Any,
) -> StudyResult:
    """Run the whole study: fit every method, test each on held-out cells, and reach a verdict.

    Args:
        data: An AnnData, the path of a screen or a list of its lanes, an `Effects`, or a DataFrame of effects
            with a row for each perturbation. With None, it is the table in `effects` or the simulated
            example.
        out: The folder for the report, the tables and the MLflow log. Without it, no results are written.
        analyses: Without `out`, run only these analyses besides the verdict. An empty list is quickest.
        env: An environment of conf/, such as "k562_gwps".
        **options: The study's parameters, as `l1=0.2` or `string="none"`, or by group, as
            `trust={"resamples": 0}`.

    Returns:
        A result with `verdict`, `shortlist`, `effects`, and `networks` by method.

    Raises:
        InputError: For a mistake that the caller can mend. The message names the cause and the cure.

    Example:
        >>> import dotears
        >>> result = dotears.validate(dotears.example_screen(), analyses=[])
        >>> result.verdict["answers"]["real"]
        'yes'
    """
    with _finished_study(data, out, analyses, env, options) as (catalog, made):
        datasets = {name: catalog.load(name) for name in SHOWN if name != "findings"}
        results = [name for name in made if name.startswith("analyses.")]
        datasets["findings"] = {name.removeprefix("analyses."): catalog.load(name) for name in results}
        findings = findings_of(datasets)
    shortlist = findings.results["shortlist"]
    return StudyResult(findings.verdict, shortlist, findings.effects, dict(findings.networks), findings)


def write_study(
    data: str | Sequence[str] | None, out: Path, env: str | None, options: Mapping[str, Any]
) -> None:
    """Run the study for its files alone, without loading its results again."""
    with _finished_study(data, out, None, env, options):
        pass


@contextmanager
def _finished_study(
    data: Any,
    out: str | Path | None,
    analyses: Sequence[str] | None,
    env: str | None,
    options: Mapping[str, Any],
) -> Iterator[tuple[Any, set[str]]]:
    """Run the study, and yield its catalog with the names of what it made."""
    with _kedro_keeping_quiet(), ExitStack() as held:
        from kedro.framework.hooks.manager import _NullPluginManager
        from kedro.runner import SequentialRunner

        from dotears.study.context import LayeredConfigLoader, StudyContext, literal

        in_memory, pipeline = _in_memory(data), _pipeline(out, analyses)
        given = _given(options, None if in_memory else data, out, env)
        loader = LayeredConfigLoader(CONF, env, literal(given), with_local=False)
        context = StudyContext(
            out or Path.cwd(), loader, env, "dotears", _NullPluginManager(), alone=True, in_memory=in_memory
        )
        catalog, parameters = context.catalog, context.parameters
        if in_memory or not (out or "cache" in options):
            store = store_in(held.enter_context(tempfile.TemporaryDirectory(prefix="dotears-")))
        else:
            store = store_in(parameters["cache"])
            log.info(
                "Steps are cached in %s, with the selected cells' counts. You may delete it.", store.folder
            )
        run = Run(parameters, pipeline, catalog, store)
        if in_memory:
            pipeline -= pipeline.only_nodes_with_outputs("screen_files")
            source = vars(in_memory) | {"normalised_file": parameters["normalised_file"]}
            catalog["screen_files"] = MemoryDataset(ScreenSource(**source), "assign")
            run.states["screen_files"] = "in memory"
        with running(run, pipeline):
            SequentialRunner().run(pipeline, catalog)
        yield catalog, pipeline.all_outputs()


def _in_memory(data: Any) -> ScreenSource | None:
    if data is None or isinstance(data, str | os.PathLike | list | tuple):
        return None
    if isinstance(data, Effects | pd.DataFrame):
        return ScreenSource(effects=as_effects(data), name="Table of effects")
    return ScreenSource(file=data, name="Screen")


def _pipeline(out: str | Path | None, analyses: Sequence[str] | None) -> Pipeline:
    study = study_pipeline()
    if out is not None:
        if analyses is not None:
            raise InputError("The report needs every analysis. Leave out `analyses` or `out`.")
        return study
    known = sorted(
        name.removeprefix("analyses.") for name in study.all_outputs() if name.startswith("analyses.")
    )
    for name in analyses or ():
        if name not in known:
            raise InputError(f"There is no analysis {name!r}. Choose from: {', '.join(known)}.")
    wanted = known if analyses is None else ["verdict", *analyses]
    return study.to_outputs(*(f"analyses.{name}" for name in wanted), "de", "string", "references")


def _given(options: Mapping[str, Any], file: Any, out: str | Path | None, env: str | None) -> dict[str, Any]:
    """Return the keywords as nested parameters, with the folders of a run outside a checkout."""
    if env and not (CONF / env).is_dir():
        known = sorted(folder.name for folder in CONF.iterdir() if folder.is_dir())
        raise InputError(f"There is no environment {env!r}. Choose one of: {', '.join(known)}.")
    named = {
        name if name in GROUPS and isinstance(value, Mapping) else _FULL_NAMES.get(name, name): value
        for name, value in options.items()
    }
    given = {name: plain_value(value) for name, value in dotted(named).items()}
    given["cache"] = given.get("cache") or user_cache_dir("dotears")
    if not (env or given.get("download")):  # the example is small, and need not lie among the results
        given.setdefault("raw_folder", given["cache"])
    if file is not None:
        given["file"] = plain_value(file)
    given["results"] = os.fspath(out or ".")
    for name in ("cache", "raw_folder", "results"):
        if isinstance(given.get(name), str):
            given[name] = os.path.abspath(os.path.expanduser(given[name]))  # noqa: PTH100, PTH111
    return nested(given)


@contextmanager
def _kedro_keeping_quiet() -> Iterator[None]:
    """Keep Kedro from setting up logging when it is imported, from logging, and from wrapping our errors."""
    setting, logger = "KEDRO_LOGGING_CONFIG", logging.getLogger("kedro")
    before, level = os.environ.get(setting), logger.level
    os.environ[setting] = str(_PACKAGE / "study" / "logging_unchanged.yml")
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    except DatasetError as error:
        raise error.__cause__ if isinstance(error.__cause__, InputError | OSError) else error from None
    finally:
        logger.setLevel(level)
        del os.environ[setting]
        os.environ.update({} if before is None else {setting: before})

"""Completes a run's parameters: defaults, absolute paths, and folders of its own for each screen."""

import os
from pathlib import Path
from typing import Any

import yaml
from kedro.config import AbstractConfigLoader
from kedro.framework.context import KedroContext
from omegaconf.errors import OmegaConfBaseException

from dotears._support.errors import InputError
from dotears._support.fingerprint import digest
from dotears.io.options import names_a_file
from dotears.methods.registry import EFFECTS_METHOD, METHODS, PAPER_METHOD, find_method
from dotears.methods.settings import FitSettings
from dotears.study.datasets.inputs import EXAMPLE_LINKS
from dotears.study.folder_names import folder_name
from dotears.study.parameters import complete, list_parameters

EXAMPLE = "simulated"
_STRING_SERVICES = ("api", "bulk", "none", EXAMPLE_LINKS)
# The catalog's entries for the user's data, and the parameter that names the file of each.
_NAMED_BY = {"screen": "file", "effects_table": "effects"}
_FOR_THE_CATALOG = (
    *("file", "normalised_file", "effects", "errors", "download", "references"),
    *("results", "raw_folder", "cache"),
)


class ScreenContext(KedroContext):
    """Kedro's context. `parameters` holds the completed values, before Kedro turns them into classes."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        loader = self.config_loader
        self.parameters = parameters = complete(_configured(loader))
        _take_files_from_catalog(parameters, Path(loader.conf_source) / (self.env or "local"))
        self.input_files: list[str] = []
        self._make_paths_absolute(parameters)
        self.screen_name = _screen_name(parameters)
        self._choose_string_source(parameters["string"])
        parameters["results"] = parameters["results"] or self._output(f"data/08_reporting/{self.screen_name}")
        _check(parameters)
        loader["parameters"] = parameters
        named = {name: parameters[name] for name in _FOR_THE_CATALOG}
        named |= {"screen": self.screen_name, "hints": parameters["fit"]["hints"]}
        loader["globals"] = loader["globals"] | {name: literal(value) for name, value in named.items()}

    @property
    def work_folder(self) -> Path:
        """The folder with this screen's lock and stamps."""
        return self.project_path / "data" / "02_intermediate" / self.screen_name

    def _make_paths_absolute(self, parameters: dict[str, Any]) -> None:
        for parameter in list_parameters():
            group, _, name = parameter.name.rpartition(".")
            values = parameters[group] if group else parameters
            kinds, value = (parameter.metavar or "").split("|"), values[name]
            if value is None:
                continue
            if kinds == ["DIR"]:
                values[name] = self._output(value)
            elif kinds in (["FILE"], ["PATH"], ["TABLE"]):
                values[name] = (
                    list(map(self._input, value)) if isinstance(value, list) else self._input(value)
                )
            elif names_a_file(name, value) and any(map(_exists, self._places(value))):
                values[name] = self._input(value)  # otherwise it is one of the other kinds

    def _choose_string_source(self, string: dict[str, Any]) -> None:
        if string["source"] == "auto":
            string["source"] = EXAMPLE_LINKS if self.screen_name == EXAMPLE else "bulk"
        elif string["source"] not in _STRING_SERVICES:
            string["source"] = self._input(string["source"])

    def _output(self, path: str) -> str:
        return str(self.project_path / os.path.expanduser(path))  # noqa: PTH111 (Path's raises on ~nobody)

    def _places(self, path: str) -> list[str]:
        return [str(Path.cwd() / os.path.expanduser(path)), self._output(path)]  # noqa: PTH111

    def _input(self, path: str) -> str:
        """Note a file that the run reads, and return its path: from the current folder, or the project's."""
        places = self._places(path)
        self.input_files.append(next(filter(_exists, places), places[0]))
        return self.input_files[-1]


def literal(value: Any) -> Any:
    """Return a value in which Kedro will not read `${` as a reference to another value."""
    if isinstance(value, list):
        return [literal(member) for member in value]
    return value.replace("${", r"\${") if isinstance(value, str) else value


def _exists(path: str) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path's raises on a name that is too long)


def _configured(loader: AbstractConfigLoader) -> dict[str, Any]:
    try:
        return loader["parameters"]
    except (OmegaConfBaseException, yaml.YAMLError, TypeError, ValueError) as error:
        complete(loader.runtime_params or {})  # names the parameter that has the wrong shape, if one has
        cause = str(error).strip().splitlines()[0].rstrip(".")
        raise InputError(
            f"The parameters cannot be read: {cause}. Check them against conf/base/parameters.yml."
        ) from None


def _take_files_from_catalog(parameters: dict[str, Any], environment: Path) -> None:
    """Treat a `filepath` in the user's own catalog as its parameter, so that the screen gets its folders."""
    # Not through the config loader, which would fix the globals before they are known.
    for catalog in environment.glob("catalog*.y*ml"):
        entries = yaml.safe_load(catalog.read_bytes()) or {}
        for dataset, name in _NAMED_BY.items():
            path = entries.get(dataset, {}).get("filepath")
            if path and "${" not in str(path):
                if parameters[name] not in (None, path):
                    raise InputError(f"Both `{name}` and {catalog} name a file. Leave one of them out.")
                parameters[name] = path


def _check(parameters: dict[str, Any]) -> None:
    """Refuse what would fail after a step that may take an hour."""
    table = parameters["effects"]
    if table and (parameters["file"] or parameters["download"]):
        raise InputError("Give either a screen or a table of `effects`, not both.")
    if parameters["errors"] and not table:
        raise InputError("`errors` needs the effects beside it. Give those as `effects`.")
    if parameters["normalised_file"] and not parameters["file"]:
        raise InputError("`normalised_file` needs the raw counts beside it. Give those as `file`.")
    for method in parameters["baselines"]:
        find_method(method)
    chosen = find_method(parameters["method"] or (EFFECTS_METHOD if table else PAPER_METHOD))
    if table and not chosen.fit_effects:
        able = ", ".join(name for name, method in METHODS.items() if method.fit_effects)
        raise InputError(f"The method {chosen.name!r} needs cells. For a table, choose one of: {able}.")
    chosen.check(FitSettings(**parameters["fit"]))
    for name in ("results", "cache"):
        folder = Path(parameters[name])
        if file := next(filter(os.path.isfile, (folder, *folder.parents)), None):
            raise InputError(f"`{name}` needs a folder, and {file} is a file. Choose another place.")
    links = {parameters["string"]["source"]} - set(_STRING_SERVICES)
    for path in filter(None, [*links, *parameters["references"], parameters["fit"]["hints"]]):
        if not _exists(path):
            raise InputError(f"There is no file {path}. Check the path.")


def _screen_name(parameters: dict[str, Any]) -> str:
    named = parameters["file"] or parameters["effects"]
    if not named:
        return folder_name(parameters["download"] or EXAMPLE)
    files = [Path(file) for file in ([named] if isinstance(named, str) else named)]
    # Two labs' files are often both called screen.h5ad.
    return f"{folder_name(files[0].stem)}-{digest(*map(os.path.realpath, files))[:6]}"

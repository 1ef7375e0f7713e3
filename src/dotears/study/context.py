"""Where a run's settings come from, and how they are completed before any work is done."""

import logging
import os
import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any

import yaml
from kedro.config import MissingConfigException, OmegaConfigLoader
from kedro.framework.context import KedroContext
from kedro.framework.project import pipelines
from omegaconf.errors import OmegaConfBaseException

from dotears._support.errors import InputError
from dotears._support.fingerprint import digest
from dotears.analyses.registry import ANALYSES
from dotears.evidence.string.lookup import StringOptions
from dotears.io.effect_tables.wide import has_effect_layers
from dotears.io.limits import check_path
from dotears.io.options import ScreenOptions, names_a_file
from dotears.methods.registry import DEFAULT_METHOD, METHODS, OURS, RIVALS, find_method, refuse_unread
from dotears.methods.settings import FitSettings
from dotears.study.data import EXAMPLE, ScreenSource, folder_name
from dotears.study.parameters import GROUPS, complete, dotted, list_parameters, nested

log = logging.getLogger(__name__)

_STRING_SERVICES = ("api", "bulk", "none", EXAMPLE)
_LOCAL = "local"
_STORED = "dotears.datasets.StoredDataset"
_UNREADABLE = (OmegaConfBaseException, yaml.YAMLError, TypeError, ValueError)

# Kedro's own call, which OmegaConf 2.4 deprecates. A user can do nothing about it.
warnings.filterwarnings("ignore", r"register_new_resolver\(\) is deprecated")


class LayeredConfigLoader(OmegaConfigLoader):
    """Kedro's loader, with two changes that keep it from dropping a setting.

    An environment lies on top of conf/local, and does not take its place. A file may spell a parameter with
    a dot, as `--params` does.
    """

    def __init__(self, *args: Any, with_local: bool = True, **kwargs: Any) -> None:
        self._with_local = with_local
        kwargs.setdefault("base_env", "base")
        super().__init__(*args, **kwargs)

    def __getitem__(self, key: str) -> dict[str, Any]:
        if key in self or key not in self.config_patterns:
            return super().__getitem__(key)
        self._register_runtime_params_resolver()
        layers = {env: self._layer(key, env) for env in self._environments()}
        if key != "parameters":
            return {name: entry for layer in layers.values() for name, entry in layer.items()}
        # Kedro puts these into every layer, where a name with a dot could hide them.
        overridden = dotted(self.runtime_params or {})
        layers = {env: dotted(layer, may_repeat=overridden) for env, layer in layers.items()}
        given = {name: layers[self.base_env].get(name) for name in overridden}
        merged = {name: value for layer in layers.values() for name, value in layer.items()} | given
        for name, value in layers.get(_LOCAL, {}).items():
            if name not in given and merged[name] != value:
                log.warning(
                    "The environment %s sets `%s`, so that of conf/local is not used.", self.env, name
                )
        return nested(merged)

    def _environments(self) -> list[str]:
        has_local = self._with_local and self._fs.isdir(self._get_conf_env_path(_LOCAL))
        chosen = [] if self.env in (None, "", _LOCAL) else [self.env]
        return list(dict.fromkeys([self.base_env, *[_LOCAL] * has_local, *chosen]))

    def _layer(self, key: str, env: str) -> dict[str, Any]:
        path = self._get_conf_env_path(env)
        try:
            return self.load_and_merge_dir_config(
                path, self.config_patterns[key], key, set(), read_environment_variables=key == "credentials"
            )
        except MissingConfigException:
            raise InputError(f"There is no environment {env!r}: the folder {path} is missing.") from None
        except _UNREADABLE as error:
            if key == "parameters":  # names the parameter that has the wrong shape, if one has
                complete(self.runtime_params or {}, is_read=lambda name: True)
            cause = str(error).strip().splitlines()[0].rstrip(".")
            raise InputError(f"The {key} cannot be read: {cause}. Check them against conf/base.") from None


class StudyContext(KedroContext):
    """Kedro's context. `parameters` holds the completed values as plain data.

    With `alone`, no other nodes than the study's can run, so every unknown parameter is refused. `in_memory`
    takes the place of the parameters that name the data.
    """

    def __init__(
        self, *args: Any, alone: bool = False, in_memory: ScreenSource | None = None, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self._alone, self._in_memory = alone, in_memory
        loader = self.config_loader
        catalog = loader["catalog"]
        self.parameters = parameters = complete(loader["parameters"], None if alone else _is_read_by_a_node)
        for dataset, name in (("screen", "file"), ("results", "results")):
            if (path := catalog[dataset].get("filepath")) and parameters[name] not in (None, path):
                raise InputError(f"Both `{name}` and the catalog name a path. Leave one of them out.")
            parameters[name] = path or parameters[name]
        self.input_files: list[str] = []
        self._make_paths_absolute()
        self._fill_in_defaults()
        _check(parameters, in_memory)
        loader["parameters"] = parameters
        loader["catalog"] = self._completed(catalog)

    @property
    def params(self) -> dict[str, Any]:
        """The parameters as nodes get them, with each of the study's groups as its class of options."""
        groups = {group: kind(**self.parameters[group]) for group, kind in GROUPS.items()}
        return (self.parameters if self._alone else super().params) | groups

    def _make_paths_absolute(self) -> None:
        for parameter in list_parameters():
            group, _, name = parameter.name.rpartition(".")
            values = self.parameters[group] if group else self.parameters
            kinds, value = (parameter.metavar or "").split("|"), values[name]
            if value is None:
                continue
            for text in value if isinstance(value, list) else [value]:
                check_path(str(text))
            if kinds == ["DIR"]:
                values[name] = self._output(value)
            elif value in kinds or (parameter.name == "fit.regulators" and isinstance(value, list)):
                continue
            elif kinds == ["FILE"]:
                values[name] = (
                    list(map(self._input, value)) if isinstance(value, list) else self._input(value)
                )
            elif (names_a_file(name, value) or (isinstance(value, str) and "FILE" in kinds)) and any(
                map(_exists, self._places(value))
            ):
                values[name] = self._input(value)  # otherwise it is one of the other kinds

    def _fill_in_defaults(self) -> None:
        parameters, string = self.parameters, self.parameters["string"]
        if not parameters["effects"] and has_effect_layers(parameters["file"]):
            parameters["effects"], parameters["file"] = parameters["file"], None
        name = _screen_name(parameters)
        parameters["method"] = parameters["method"] or DEFAULT_METHOD
        parameters["results"] = parameters["results"] or self._output(f"data/08_reporting/{name}")
        if string["source"] == "auto":
            string["source"] = EXAMPLE if name == EXAMPLE and not self._in_memory else StringOptions.source
        elif string["source"] not in _STRING_SERVICES:
            string["source"] = self._input(string["source"])

    def _completed(self, catalog: dict[str, Any]) -> dict[str, Any]:
        """Return the catalog with the paths that follow from the parameters."""
        parameters = self.parameters
        source = {
            field.name: parameters[field.name] for field in fields(ScreenSource) if field.name in parameters
        }
        catalog["screen"] |= {"filepath": source.pop("file"), **source}
        # Kedro cannot fill a pattern in under a folder with braces in its name.
        each = catalog.pop("analyses.{name}")
        catalog = {f"analyses.{one.name}": dict(each) for one in ANALYSES if one.compute} | catalog
        catalog["results"] |= {"filepath": parameters["results"], "inputs": self.input_files}
        for name, entry in catalog.items():
            if not isinstance(entry, dict) or not str(entry.get("type")).startswith("dotears.datasets."):
                continue
            if entry.get("versioned"):
                raise InputError(
                    f"The dataset `{name}` cannot be `versioned`. The cache keeps each version of a step, "
                    "and MLflow those of the results. To version a table of your own, use one of Kedro's "
                    "types."
                )
            if entry["type"] == _STORED:
                entry.setdefault("filepath", f"data/02_intermediate/{name}.json")
        return catalog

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
    if isinstance(value, dict):
        return {name: literal(member) for name, member in value.items()}
    if isinstance(value, list | tuple):
        return [literal(member) for member in value]
    return value.replace("${", r"\${") if isinstance(value, str) else value


def _check_for_table(parameters: dict[str, Any]) -> None:
    """Refuse the parameters that need cells, in a study of a table of effects."""
    if not METHODS[parameters["method"]].fit_effects:
        able = ", ".join(name for name, method in METHODS.items() if method.fit_effects)
        raise InputError(
            f"The method {parameters['method']!r} needs cells. For a table, choose one of: {able}."
        )
    usual = vars(ScreenOptions())
    for name, value in vars(ScreenOptions(**parameters["screen"])).items():
        if name not in ("genes", "max_memory_gb") and value != usual[name]:
            raise InputError(
                f"`{name}` says how to read cells, and this is a table of effects. Leave it out."
            )
    others = [name for name in (*OURS, *RIVALS, *parameters["baselines"]) if METHODS[name].fit_effects]
    refuse_unread(FitSettings(**parameters["fit"]), parameters["method"], others)


def _check(parameters: dict[str, Any], in_memory: ScreenSource | None) -> None:
    """Refuse what would fail after a step that may take an hour."""
    has_cells = parameters["file"] or (in_memory and in_memory.file is not None)
    table = parameters["effects"] or (in_memory and in_memory.effects is not None)
    if table and (has_cells or parameters["download"]):
        raise InputError("Give either a screen or a table of `effects`, not both.")
    if parameters["errors"] and not parameters["effects"]:
        raise InputError("`errors` needs the effects beside it. Give those as `effects`.")
    if parameters["normalised_file"] and not has_cells:
        raise InputError("`normalised_file` needs the raw counts beside it. Give those as `file`.")
    for method in (parameters["method"], *parameters["baselines"]):
        find_method(method)
    others = [*OURS, *RIVALS, *parameters["baselines"]]
    refuse_unread(FitSettings(**parameters["fit"]), parameters["method"], others)
    if table:
        _check_for_table(parameters)
    for name in ("results", "cache"):
        folder = Path(parameters[name])
        if file := next(filter(os.path.isfile, (folder, *folder.parents)), None):
            raise InputError(f"`{name}` needs a folder, and {file} is a file. Choose another place.")
    links = {parameters["string"]["source"]} - set(_STRING_SERVICES)
    links |= {parameters["gene_sets"], parameters["annotation"]["source"]} - {"public", "none"}
    links |= {listed for listed in [parameters["fit"]["regulators"]] if isinstance(listed, str)}
    for path in filter(None, [*links, *parameters["references"], parameters["fit"]["hints"]]):
        if not _exists(path):
            raise InputError(f"There is no file {path}. Check the path.")


def _is_read_by_a_node(name: str) -> bool:
    """Return whether a node of the project takes this parameter, the group that holds it, or a part of it."""
    taken = {source for pipeline in pipelines.values() for source in pipeline.inputs()}
    dataset = f"params:{name}."
    return any(dataset.startswith(f"{source}.") or source.startswith(dataset) for source in taken)


def _exists(path: str) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path's raises on a name that is too long)


def _screen_name(parameters: dict[str, Any]) -> str:
    named = parameters["file"] or parameters["effects"]
    if not named:
        return folder_name(parameters["download"] or EXAMPLE)
    files = [Path(file) for file in ([named] if isinstance(named, str) else named)]
    # Two labs' files are often both called screen.h5ad.
    return f"{folder_name(files[0].stem)}-{digest(*map(os.path.realpath, files))[:6]}"

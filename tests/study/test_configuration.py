from pathlib import Path

import pytest
from kedro.config import OmegaConfigLoader

from dotears import InputError, settings
from dotears.pipeline_registry import STUDY, register_pipelines
from dotears.study.context import ScreenContext
from dotears.study.parameters import parameter_files

CONF = Path(__file__).parents[2] / "conf"


def parameters(folder, env="base", **given):
    loader = OmegaConfigLoader(str(CONF), env, given, **settings.CONFIG_LOADER_ARGS)
    return ScreenContext(folder, loader, env, "dotears", None, given).parameters


def test_the_files_of_parameters_are_current():
    for name, text in parameter_files().items():
        assert (CONF / "base" / name).read_text() == text, "Run: make generated"


def test_validation_is_the_default_and_all_of_the_study():
    pipelines = register_pipelines()
    assert pipelines["__default__"] is pipelines["validation"]
    assert set(pipelines["validation"].nodes) == {node for name in STUDY for node in pipelines[name].nodes}
    assert "screen" in pipelines["validation"].inputs()


@pytest.mark.parametrize("name", ["fit", "de", "string"])
def test_the_steps_after_select_need_no_other_pipeline(name):
    pipelines = register_pipelines()
    made_elsewhere = pipelines["validation"].all_outputs() - pipelines["select"].all_outputs()
    assert not pipelines[name].inputs() & made_elsewhere


def test_every_node_says_what_it_does():
    nodes = [node for pipeline in register_pipelines().values() for node in pipeline.nodes]
    assert [node.name for node in nodes if not node.func.__doc__] == []


def test_every_dataset_has_a_layer():
    catalog = OmegaConfigLoader(str(CONF), "base", **settings.CONFIG_LOADER_ARGS)["catalog"]
    used = {name for pipeline in register_pipelines().values() for name in pipeline.datasets()}
    made = {name for name in used if not name.startswith("param")}
    assert {name for name, entry in catalog.items() if entry["metadata"]["kedro-viz"]["layer"]} == made


@pytest.mark.parametrize("env", ["k562_gwps", "k562_essential", "rpe1"])
def test_an_environment_names_its_screen_and_keeps_the_other_defaults(env, tmp_path):
    chosen = parameters(tmp_path, env)
    assert (chosen["download"], chosen["string"]["source"], chosen["de"]["fdr"]) == (env, "api", 0.05)
    assert (chosen["de"]["size_factors"] == "selected_genes") == (env == "k562_gwps")
    assert chosen["results"] == str(tmp_path / "data" / "08_reporting" / env)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"l1": 0.2}, "Did you mean fit.l1"),
        ({"screen": {"gene": 5}}, "screen.genes"),
        ({"fit": {"l1": -1}}, "0 or more"),
        ({"string": "none"}, "string.source"),
        ({"string": {"source": "lost.txt"}}, "lost.txt"),
        ({"references": "lost.csv"}, "lost.csv"),
        ({"baselines": ["gies", "guess"]}, "no method 'guess'"),
        ({"threshold": "high"}, "threshold"),
        ({"results": __file__}, "is a file"),
        ({"references": {"a": 1}}, "`references` must be a path or a list of paths"),
        ({"references": "x" * 5000}, "no file"),
        ({"file": "${lost}"}, "cannot be read"),
        ({"file": "a.h5ad", "effects": "b.csv"}, "not both"),
        ({"errors": "b.csv"}, "`effects`"),
    ],
)
def test_a_wrong_parameter_is_refused_before_any_work(given, message, tmp_path):
    with pytest.raises(InputError, match=message):
        parameters(tmp_path, **given)


@pytest.mark.parametrize("value", [{"a": 1}, [[1], {"b": 2}], [], True, -1.5, None, b"bytes", "~nobody/x"])
def test_no_parameter_lets_a_value_of_another_shape_end_in_a_traceback(value, tmp_path):
    refused = []
    # OmegaConf merges lists, groups and single values each in its own way.
    for name in (
        "file",
        "method",
        "baselines",
        "references",
        "results",
        "screen",
        "fit.options",
        "screen.genes",
    ):
        group, _, last = name.rpartition(".")
        try:
            parameters(tmp_path, **({group: {last: value}} if group else {last: value}))
        except InputError:
            refused.append(name)
    assert "screen" in refused

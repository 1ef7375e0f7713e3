import shutil
from pathlib import Path

import pytest

from dotears import InputError, settings
from dotears.pipeline_registry import register_pipelines
from dotears.study.context import LayeredConfigLoader, StudyContext
from dotears.study.parameters import nested, parameter_files

CONF = Path(__file__).parents[2] / "conf"


def parameters(folder, env=None, local=None, **given):
    conf = shutil.copytree(CONF, folder / "conf", ignore=shutil.ignore_patterns("local"), dirs_exist_ok=True)
    (conf / "local").mkdir(exist_ok=True)
    (conf / "local" / "parameters.yml").write_text(local or "")
    loader = LayeredConfigLoader(str(conf), env, given, **settings.CONFIG_LOADER_ARGS)
    return StudyContext(folder, loader, env, "dotears", None, given, alone=True).parameters


def test_the_files_of_parameters_are_current():
    for name, text in parameter_files().items():
        assert (CONF / "base" / name).read_text() == text, "Run: make generated"


def test_validation_is_the_default_and_its_parts_make_it_up():
    pipelines = register_pipelines()
    study, default = (set(pipelines.pop(name).nodes) for name in ("validation", "__default__"))
    del pipelines["simulation"]
    assert study == default == {node for part in pipelines.values() for node in part.nodes}


def test_each_step_can_be_found_by_its_name():
    names = " ".join(node.name for node in register_pipelines()["validation"].nodes)
    steps = """ingest select_genes effects dotears_with_controls dotears_without_controls posterior pydeseq2
        STRING precision_recall held_out_correlation verdict report MLflow modules interactions plan"""
    assert [step for step in steps.split() if step not in names] == []


def test_every_node_says_what_it_does():
    nodes = [node for pipeline in register_pipelines().values() for node in pipeline.nodes]
    assert [node.name for node in nodes if not node.func.__doc__] == []


@pytest.mark.parametrize("spelling", ["string.source: none", "string: {source: none}"])
@pytest.mark.parametrize("env", [None, "k562_gwps"])
def test_local_settings_hold_in_every_environment(tmp_path, spelling, env):
    chosen = parameters(tmp_path, env, f"{spelling}\nraw_folder: big-disk")
    assert (chosen["string"]["source"], chosen["raw_folder"]) == ("none", str(tmp_path / "big-disk"))
    assert parameters(tmp_path, env, spelling, string={"source": "api"})["string"]["source"] == "api"


def test_a_misspelt_local_setting_is_refused(tmp_path):
    with pytest.raises(InputError, match="Did you mean string.source"):
        parameters(tmp_path, local="string.sourse: none")


@pytest.mark.parametrize("env", ["k562_gwps", "k562_essential", "rpe1"])
def test_an_environment_names_its_screen_and_keeps_the_other_defaults(env, tmp_path):
    chosen = parameters(tmp_path, env)
    assert (chosen["download"], chosen["string"]["source"], chosen["de"]["fdr"]) == (env, "bulk", 0.05)
    assert (chosen["method"], chosen["screen"]["ribosomal"]) == ("dotears", "prefix")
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
        ({"references": {"a": 1}}, "cannot be read"),
        ({"references": "x" * 5000}, "no file"),
        ({"file": "${lost}"}, "cannot be read"),
        ({"file": "a.h5ad", "effects": "b.csv"}, "not both"),
        ({"errors": "b.csv"}, "`effects`"),
    ],
)
def test_a_wrong_parameter_is_refused_before_any_work(given, message, tmp_path):
    with pytest.raises(InputError, match=message):
        parameters(tmp_path, **given)


@pytest.mark.parametrize("value", [{"a": [1]}, [[1], {"b": 2}], b"bytes"], ids=["group", "list", "bytes"])
@pytest.mark.parametrize("name", ["file", "method", "baselines", "references", "results", "screen.genes"])
def test_a_value_of_another_shape_is_refused(name, value, tmp_path):
    with pytest.raises(InputError):
        parameters(tmp_path, **nested({name: value}))


@pytest.mark.parametrize("name", ["file", "effects", "results"])
def test_a_nul_byte_in_a_path_is_refused(name, tmp_path):
    with pytest.raises(InputError, match="NUL"):
        parameters(tmp_path, **{name: "a\0b"})

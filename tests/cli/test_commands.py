import io
import subprocess
import sys
from dataclasses import fields

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import dotears
from dotears.analyses.truth import shd
from dotears.cli.commands import main
from dotears.io.options import ScreenOptions
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.linear import linear_screen

HOSTILE = ["</script><b>x", "=1+1"]


@pytest.fixture(autouse=True)
def in_a_folder_with_a_screen(small_screen, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_screen(first_names=HOSTILE).write_h5ad("screen.h5ad")


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def test_every_ending_holds_the_network_of_the_library():
    expected = dotears.fit("screen.h5ad", method="dotears", l1=0.01)
    for ending in ("csv", "npy", "graphml", "npz"):
        assert (
            run("fit", "--data", "screen.h5ad", "--out", f"new/w.{ending}", "--lambda1", "0.01").exit_code
            == 0
        )
    as_text = expected.edges().replace("=1+1", "'=1+1")
    assert "'=1+1" in as_text.to_numpy()
    pd.testing.assert_frame_equal(pd.read_csv("new/w.csv"), as_text, check_dtype=False)
    assert np.array_equal(np.load("new/w.npy"), expected.weights)
    assert pd.read_csv("new/w.genes.csv")["gene"].str.lstrip("'").tolist() == expected.genes
    assert set(nx.read_graphml("new/w.graphml").edges) == set(expected.to_networkx().edges)
    assert dotears.Network.load("new/w.npz").weights.equals(expected.weights)


def test_flags_reach_the_fit():
    flags = "--method shift --genes 5 --target_key gene --control non-targeting --threshold 0.1"
    assert run("fit", "screen.h5ad", "--out", "w.csv", *flags.split()).exit_code == 0
    expected = dotears.fit("screen.h5ad", method="shift", genes=5).edges(0.1)
    assert len(expected) > 0
    assert pd.read_csv("w.csv")["weight"].tolist() == pytest.approx(expected["weight"].tolist())


def test_the_authors_command_line_recovers_a_chain():
    truth = np.array([[0, 0, 0], [0, 0, -1.0], [0.8, 0, 0]])
    screen = linear_screen(truth, np.ones(3), 1000, np.random.default_rng(0))
    arrays = {str(gene): screen.values[screen.rows_of(gene)] for gene in range(3)}
    np.savez("data.npz", obs=screen.values[screen.rows_of(-1)], **arrays)
    assert run("fit", "--data", "data.npz", "--lambda1", "0.01", "--out", "w.npy").exit_code == 0
    assert shd(np.load("w.npy"), truth, 0.2) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit lost.h5ad --out w.csv", "lost.h5ad"),
        ("fit --out w.csv", "Name the screen once"),
        ("fit screen.h5ad --out w.txt", ".csv, .npy"),
        ("fit screen.h5ad --out screen.h5ad/w.csv", "Cannot use screen.h5ad"),
        ("fit screen.h5ad --out w.csv --genes w.csv", "overwrite the input"),
        ("fit screen.h5ad --out w.csv --l1 -1", "0 or more"),
        ("fit screen.h5ad --out w.csv --l1 much", "0 or more"),
        ("fit screen.h5ad --out w.csv --method best", "no method 'best'"),
        ("fit screen.h5ad --out w.csv --target-key guide", "guide"),
        ("fit screen.h5ad --out w.csv --control scrambled", "scrambled"),
        ("inspect lost.h5ad", "lost.h5ad"),
        ("validate --out study --env mouse", "k562_gwps"),
        ("validate --out study --param fit.l1", "NAME=VALUE"),
    ],
)
def test_a_mistake_gets_a_message_and_writes_nothing(arguments, message, tmp_path):
    result = run(*arguments.split())
    assert result.exit_code == 1
    assert message in result.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["screen.h5ad"]


def test_inspect_counts_the_controls():
    assert "600 cells labelled 'non-targeting'" in run("inspect", "screen.h5ad").stdout


def test_validate_has_a_flag_for_every_option():
    options = {field.name for kind in (ScreenOptions, FitSettings) for field in fields(kind)}
    assert options - {flag.name for flag in main.commands["validate"].params} == {"options"}


def test_help_loads_no_scientific_package():
    command = [sys.executable, "-X", "importtime", "-m", "dotears", "validate", "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split()[-1] for line in shown.stderr.splitlines()}
    assert "--target-key" in shown.stdout
    assert "click" in imported
    assert not {"numpy", "kedro", "yaml"} & imported


def test_the_guide_calls_beside_a_matrix_are_not_overwritten(tmp_path):
    (tmp_path / "outs").mkdir()
    for name in ("filtered_feature_bc_matrix.h5", "protospacer_calls_per_cell.csv"):
        (tmp_path / "outs" / name).write_text("kept")
    result = run("effects", "outs", "--out", "outs/protospacer_calls_per_cell.csv")
    assert "overwrite the input" in result.stderr


def test_a_normalised_file_beside_a_table_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text("perturbation,A,B\nA,-2,-1\nB,0.1,-2\n")
    result = run("fit", "--effects", "t.csv", "--normalised-file", "screen.h5ad", "--out", "w.csv")
    assert result.exit_code == 1 and "`normalised_file` says how to read cells" in result.stderr


def test_an_option_that_the_method_does_not_read_names_the_method_that_does():
    result = run("fit", "screen.h5ad", "--out", "w.csv", "--l1", "0.2")
    assert result.exit_code == 1 and "posterior" in result.stderr and "dotears" in result.stderr


def test_the_default_method_is_posterior_and_takes_values_that_are_not_counts(small_screen):
    screen = small_screen()
    edges = dotears.fit(screen).edges().head(5)
    screen.X = stats.zscore(np.log1p(screen.X))
    screen.write_h5ad("scaled.h5ad")
    assert run("fit", "scaled.h5ad", "--out", "w.npz").exit_code == 0
    network = dotears.Network.load("w.npz")
    assert network.method == "posterior" and len(network.edges().merge(edges, on=["source", "target"])) >= 4


def test_doubles_and_a_plan_from_a_table(tmp_path):
    rows = ["perturbation,X,Y,Z", "A,2,0,1", "B,0,2,1", "A+B,4,4,4"]
    long = pd.read_csv(io.StringIO("\n".join(rows))).melt(
        "perturbation", var_name="gene", value_name="log2FC"
    )
    long.assign(lfcSE=0.1).to_csv("all.csv", index=False)
    long.assign(lfcSE=0.1).query("perturbation != 'B'").to_csv("few.csv", index=False)
    assert "synergy" in run("interactions", "all.csv", "--out", "found.csv").stdout
    assert pd.read_csv("found.csv")["double"].tolist() == ["A+B"]
    assert "Add the rows of B" in run("interactions", "few.csv").stderr.replace("'", "")
    assert run("predict", "all.csv", "A", "--out", "a.csv").exit_code == 0
    assert dotears.read_effects("a.csv").values.loc["A", "X"] == pytest.approx(2, abs=0.1)
    assert "never perturbed" in run("predict", "all.csv", "A+X", "--out", "b.csv").stderr
    assert "cells_each" in run("plan", "all.csv").stderr
    assert run("effects", "screen.h5ad", "--out", "effects.h5ad").exit_code == 0
    assert run("plan", "effects.h5ad", "--cells", "900", "--out", "plan.csv").exit_code == 0
    assert pd.read_csv("plan.csv")["cells"].sum() == 900

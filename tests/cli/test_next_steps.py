"""`dotears interactions`, `predict` and `plan`."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import dotears
from dotears.cli.commands import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    singles = rng.normal(0, 1, (3, 200)) * (rng.random((3, 200)) < 0.2)
    truth = np.vstack([singles, 2 * (singles[0] + singles[1]), singles[0]])
    values = pd.DataFrame(truth + rng.normal(0, 0.1, truth.shape), ["A", "B", "C", "A+B", "A+Z"]).add_prefix(
        "G"
    )
    dotears.Effects(values, 0 * values + 0.1).save("effects.h5ad")
    return lambda command: CliRunner().invoke(main, command)


def test_interactions_are_written_and_an_untested_double_is_named(run, caplog):
    result = run("interactions effects.h5ad --out found.csv")
    assert pd.read_csv("found.csv")[["double", "kind"]].to_numpy().tolist() == [["A+B", "synergy"]]
    assert "A+Z" in result.output + caplog.text


def test_a_new_double_is_predicted_and_an_unknown_gene_is_refused(run):
    assert run("predict effects.h5ad B+C --out new.h5ad").exit_code == 0
    total = dotears.Effects.load("effects.h5ad").values.loc[["B", "C"]].sum()
    assert dotears.Effects.load("new.h5ad").values.loc["B+C"].corr(total) > 0.95
    refused = run("predict effects.h5ad B+G1 --out other.h5ad")
    assert refused.exit_code and "never perturbed" in refused.output


def test_a_plan_spends_the_budget(run):
    assert "were not checked" in run("plan effects.h5ad --cells 900 --cells-each 100 --out plan.csv").output
    assert pd.read_csv("plan.csv")["cells"].sum() == 900

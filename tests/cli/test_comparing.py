import pandas as pd
import pytest
from click.testing import CliRunner
from mlflow import MlflowClient

import dotears
from dotears.cli.commands import main

HOSTILE = ["</script><b>x", "=1+1"]


@pytest.fixture(autouse=True)
def in_a_folder_with_two_tables(small_screen, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, out in enumerate(["first/effects.h5ad", "second.csv"]):
        small_screen(seed, HOSTILE).write_h5ad("screen.h5ad")
        assert run("effects", "screen.h5ad", "--out", out).exit_code == 0


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def test_two_other_networks_differ_in_a_table_a_page_and_mlflow(tmp_path):
    result = run("compare", "first", "second.csv", "--out", "both")
    table = pd.read_csv("both/comparison.csv")
    assert "effects differ between" in result.stdout
    assert {"gained", "lost"} <= set(table["status"])
    assert "'=1+1" in table[["source", "target"]].to_numpy()
    page = (tmp_path / "both" / "comparison.html").read_text()
    assert "&lt;/script&gt;" in page
    assert HOSTILE[0] not in page
    client = MlflowClient(f"sqlite:///{tmp_path}/both/mlflow.db")
    (logged,) = client.search_runs([client.get_experiment_by_name("comparison").experiment_id])
    assert logged.data.metrics["overlap"] == table["status"].isin(["shared", "changed", "reversed"]).mean()


def test_a_table_gives_the_network_of_the_library():
    assert (
        run("fit", "--effects", "first/effects.h5ad", "--out", "w.npz", "--genes", "G2,G3,G4").exit_code == 0
    )
    effects = dotears.Effects.load("first/effects.h5ad").subset(genes=["G2", "G3", "G4"])
    assert dotears.Network.load("w.npz").weights.equals(dotears.fit(effects, method="posterior").weights)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare first lost --out both", "no file or folder"),
        ("compare first . --out both", "holds no network"),
        ("compare first second.csv --out both --method shift", "validate --method shift"),
        ("effects screen.h5ad --out screen.h5ad", "overwrite the input"),
        ("fit --effects second.csv --out second.csv", "overwrite the input"),
        ("fit screen.h5ad --effects second.csv --out w.csv", "once"),
        ("fit screen.h5ad --errors second.csv --out w.csv", "--effects"),
        ("fit screen.h5ad --out w.csv --threshold nan", "threshold"),
        ("fit --effects second.csv --out w.csv --method dotears", "needs cells"),
        ("fit --effects second.csv --out w.csv --batch-key day", "how to read cells"),
        ("fit --effects second.csv --out w.csv --genes 5", "Name the genes"),
    ],
)
def test_a_mistake_gets_a_message_and_writes_nothing(arguments, message, tmp_path):
    result = run(*arguments.split())
    assert result.exit_code == 1
    assert message in result.stderr
    assert {file.name for file in tmp_path.iterdir()} == {"screen.h5ad", "first", "second.csv"}

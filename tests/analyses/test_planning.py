import anndata
import numpy as np
import pandas as pd
import planning as benchmark
import pytest
from scipy.stats import norm

import dotears


@pytest.fixture(scope="module")
def cells(papalexi):
    return anndata.read_h5ad(papalexi)


def test_the_smallest_effect_and_the_cells_for_a_smaller_one_follow_the_closed_form():
    values = pd.DataFrame(0.0, ["A", "B"], [f"G{n}" for n in range(100)])
    cells = pd.DataFrame({"cells": [100, 400]}, values.index)
    table = dotears.power(dotears.Effects(values, values.add([0.2, 0.1], axis=0), perturbations=cells), 0.5)
    z = norm.isf(0.025 / 100) + norm.ppf(0.8)
    assert table["smallest_effect"].tolist() == pytest.approx([0.2 * z, 0.1 * z])
    assert table["more_cells"].tolist() == [np.ceil(100 * (0.2 * z / 0.5) ** 2 - 100), 0]
    assert (table["responders_if_doubled"] < 0.5).all()


def test_a_quarter_of_the_cells_forecasts_the_discoveries_of_all(cells):
    assert np.mean([benchmark.forecast_over_found(cells, seed) for seed in range(3)]) == pytest.approx(
        1, abs=0.25
    )


def test_planned_cells_give_more_confirmed_discoveries_than_even_ones(cells):
    found = pd.DataFrame([benchmark.on_real_cells(cells, "gene", seed) for seed in range(2)]).mean()
    assert found["plan"] > found["even"] > found["before"]


def test_a_plan_spends_its_budget_and_says_what_was_checked(cells):
    effects = dotears.estimate_effects(cells)
    plan = dotears.plan(effects, 10_000, network=dotears.fit(effects))
    assert plan["cells"].sum() == 10_000 and plan["reason"].str.endswith(".").all()
    assert set(plan.query("not checked")["experiment"]) == {"double", "new target"}
    assert "PSMB9" in set(plan.query("experiment == 'new target'")["perturbation"])
    assert dotears.plan(effects, regulators=["FN1"]).query("experiment == 'new target'").shape[0] == 1


def test_a_table_needs_its_numbers_of_cells(cells):
    effects = dotears.estimate_effects(cells)
    table = dotears.Effects(effects.values, effects.errors)
    with pytest.raises(dotears.InputError, match="cells_each"):
        dotears.plan(table, 1000)
    assert dotears.plan(table, 1000, cells_each=500)["cells"].sum() == 1000

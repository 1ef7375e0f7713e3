from dataclasses import replace

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dotears
from dotears.analyses.comparison import DIFFERENT, Result, compare_results
from dotears.effects import effects_with_halves
from dotears.io.options import ScreenOptions
from dotears.io.reading import read_screen
from dotears.simulation.generators.graphs import erdos_renyi, with_weights

N_TARGETS, N_GENES = 20, 80
GENES = np.array([f"G{number}" for number in range(N_GENES)])


def random_network(rng):
    weights = np.zeros((N_GENES, N_GENES))
    weights[:N_TARGETS, :N_TARGETS] = with_weights(erdos_renyi(N_TARGETS, 0.15, rng), 0.3, 0.6, rng)
    return weights


def result_of(weights, rng, left=0.25):
    """Poisson counts around the network, read and fitted as a user's would be."""
    target = np.repeat(np.arange(-1, N_TARGETS), [1500] + [150] * N_TARGETS)
    change = rng.normal(0, 0.25, (len(target), N_GENES))
    change[target >= 0, target[target >= 0]] += np.log(left)
    counts = rng.poisson(20 * np.exp(change @ np.linalg.inv(np.eye(N_GENES) - weights)))
    obs = pd.DataFrame({"gene": np.where(target < 0, "control", GENES[target])}).rename(index=str)
    effects = dotears.estimate_effects(anndata.AnnData(counts, obs=obs, var=pd.DataFrame(index=GENES)))
    return Result("simulated", dotears.fit(effects), effects)


def edges_of(one, other):
    return compare_results({"A": one, "B": other}).edges


def differences(table):
    return {(row.source, row.target): row.status for row in table.itertuples() if row.status in DIFFERENT}


@pytest.mark.parametrize("seed", range(3))
def test_a_change_of_five_edges_is_found_and_nothing_downstream_of_it(seed):
    rng = np.random.default_rng(seed)
    before = random_network(rng)
    after, (*lost, flipped) = before.copy(), map(tuple, rng.permutation(np.argwhere(before))[:3])
    gained = [(0, 30), (1, 31)]
    for edge in lost + gained:
        after[edge] = 0.5 * (edge in gained)
    after[flipped] *= -1
    expected = dict.fromkeys(lost, "lost") | dict.fromkeys(gained, "gained") | {flipped: "reversed"}
    table = edges_of(result_of(before, rng), result_of(after, rng))
    assert differences(table) == {(GENES[a], GENES[b]): status for (a, b), status in expected.items()}
    assert set(table["status"].head(5)) == {"gained", "lost", "reversed"}


def test_weaker_knockdowns_are_not_weaker_edges():
    rng = np.random.default_rng(0)
    weights = random_network(rng)
    table = edges_of(result_of(weights, rng, left=0.15), result_of(weights, rng, left=0.5))
    assert not differences(table)
    assert table["status"].eq("shared").mean() > 0.8


@pytest.mark.parametrize("name", ["papalexi2021", "ishikawa2023", "schraivogel2020"])
def test_two_halves_of_a_real_screen_differ_in_next_to_no_edges(shared, name):
    with read_screen(shared(f"screens/{name}.h5ad"), ScreenOptions()) as screen:
        _, halves = effects_with_halves(screen, ScreenOptions())
    table = edges_of(*(Result("half", dotears.fit(effects), effects) for effects in halves))
    assert table["pvalue"].count() == len(table) > 0
    assert len(differences(table)) <= 1


def by_hand(name, effect, error=0.1):
    values = pd.DataFrame({"A": [-2.0], "B": [effect]}, index=["A"])
    weights = pd.DataFrame({"A": [0.0], "B": [effect / -2]}, index=["A"])
    network = dotears.Network(weights, pd.Series({"A": -2.0}))
    return Result(name, network, dotears.Effects(values, 0 * values + error))


def test_one_edge_has_the_closed_form_of_a_ratio():
    (row,) = edges_of(by_hand("a", -1.0), by_hand("b", 0.0)).itertuples()
    assert (row.status, row.refitted_a, row.refitted_b) == ("lost", 0.5, 0)
    assert (row.error_a, row.error_b) == pytest.approx((0.05 * np.sqrt(1 + 0.5**2), 0.05))
    assert row.pvalue == pytest.approx(
        2 * stats.norm.sf(0.5 / np.hypot(row.error_a, row.error_b)), abs=0, rel=1e-4
    )


def test_absent_is_not_different():
    assert edges_of(by_hand("a", -1.0), by_hand("b", 0.0, error=2))["status"].tolist() == ["only in A"]
    untested = edges_of(by_hand("a", 0.0), replace(by_hand("b", -1.0), effects=None))
    assert untested["status"].tolist() == ["only in B"]
    assert untested["pvalue"].isna().all()


def test_an_activation_screen_has_the_edges_of_its_knockout_screen_but_for_a_true_reversal(papalexi):
    down = dotears.estimate_effects(papalexi)
    values = -down.values
    values.loc["SMAD4", "FN1"] *= -1
    up = dotears.Effects(values, down.errors)
    table = edges_of(*(Result("side", dotears.fit(effects), effects) for effects in (down, up)))
    assert (down.direction, up.direction) == ("down", "up")
    assert differences(table) == {("SMAD4", "FN1"): "reversed"}
    assert table["status"].eq("shared").sum() > 50


@pytest.fixture(scope="module")
def ishikawa(shared):
    return anndata.read_h5ad(shared("screens/ishikawa2023.h5ad"))


def test_the_trend_of_pou5f1_on_nanog_is_found(ishikawa):
    days = ishikawa.obs["day"]
    found = dotears.compare(
        {day: dotears.estimate_effects(ishikawa[days == day].copy()) for day in set(days)}
    )
    row = found.effects.set_index(["perturbation", "gene"]).loc["POU5F1", "NANOG"]
    assert row[found.columns("effect")].tolist() == pytest.approx([0, -0.1, -0.71, -1.11], abs=0.1)
    assert row["padj"] < 1e-3 and row["slope"] == pytest.approx(-0.4, abs=0.1)
    assert 3 < found.onsets.set_index(["perturbation", "gene"]).loc[("POU5F1", "NANOG"), "onset"] < 4


@pytest.mark.parametrize("seed", range(3))
def test_random_halves_of_one_day_differ_in_nothing(ishikawa, seed):
    day = ishikawa[ishikawa.obs["day"].astype(int) == 4]
    side = np.random.default_rng(seed).permutation(day.n_obs) % 2
    found = dotears.compare(
        {name: dotears.estimate_effects(day[side == n].copy()) for n, name in enumerate("xy")}
    )
    assert found.effects.empty and not differences(found.edges) and not found.counts()["different_groups"]

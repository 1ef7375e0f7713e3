"""Does the forecast of discoveries hold, and does a plan beat an even spread of cells? See docs/planning.md.

python benchmarks/planning.py [--draws 10]
"""

import argparse
import logging
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from posterior import SHARED
from scipy.stats import false_discovery_control
from trust import counts

import dotears
from dotears.analyses.power import DiscoveryForecast
from dotears.analyses.truth import average_precision, ranked_pairs
from dotears.simulation.generators.counts import CountDesign
from dotears.simulation.generators.saturating.cells import saturating_screen
from dotears.simulation.generators.saturating.experiment import SaturatingDesign

SCREENS = {"papalexi2021": "gene", "ishikawa2023": "target", "schraivogel2020": "target"}


def n_responses(effects):
    return effects.perturbations["responders"].sum()


def forecast_over_found(cells, seed):
    """Return the discoveries forecast from a quarter of the cells, over those that all cells give."""
    quarter = dotears.estimate_effects(cells[np.random.default_rng(seed).random(len(cells)) < 0.25])
    forecast = n_responses(quarter) + DiscoveryForecast(quarter).gain(np.array([4.0])).sum()
    return forecast / n_responses(dotears.estimate_effects(cells))


class Pool:
    """Cells of which some are sequenced already, and the rest can be added by their label."""

    def __init__(self, cells, column, is_pilot, is_spare, rng):
        self.cells, self.pilot = cells, np.flatnonzero(is_pilot)
        self.effects = dotears.estimate_effects(cells[self.pilot])
        labels = cells.obs[column].astype(str).replace("non-targeting", "control").to_numpy()
        self.spare = {
            name: rng.permutation(np.flatnonzero(is_spare & (labels == name)))
            for name in [*self.effects.values.index, "control"]
        }

    def planned(self, budget):
        """Return the cells that the plan adds, as far as the pool has them."""
        plan = dotears.plan(self.effects, budget, regulators=[]).query("checked")
        wanted = zip(plan["perturbation"], plan["cells"], strict=True)
        return np.concatenate([self.spare[name][:n_cells] for name, n_cells in wanted])

    def even(self, n_cells):
        """Return cells as a larger run of the same library would give them."""
        share = n_cells / sum(map(len, self.spare.values()))
        return np.concatenate([rows[: round(share * len(rows))] for rows in self.spare.values()])

    def with_added(self, rows):
        return dotears.estimate_effects(self.cells[np.sort(np.append(self.pilot, rows))])


def n_confirmed(effects, held_out):
    """Return the discoveries that held-out cells show too, the same way and by two standard errors."""
    z = effects.z_scores()
    found = false_discovery_control(effects.p_values().fillna(1), axis=1) <= 0.05
    found[effects.own_entries] = False
    return int((found & (held_out.z_scores().reindex_like(z) * np.sign(z) > 2)).sum().sum())


def on_real_cells(cells, column, seed):
    """Return the confirmed discoveries from a quarter of the cells, and with an eighth added in two ways."""
    rng = np.random.default_rng(seed)
    lots = rng.random(len(cells))
    pool = Pool(cells, column, lots < 0.25, (lots >= 0.25) & (lots < 0.7), rng)
    held_out, planned = dotears.estimate_effects(cells[lots >= 0.7]), pool.planned(len(cells) // 8)
    ways = {"before": pool.effects, "plan": pool.with_added(planned)}
    ways["even"] = pool.with_added(pool.even(len(planned)))
    return {name: n_confirmed(effects, held_out) for name, effects in ways.items()}


def linear(rng):
    return counts(CountDesign(median_cells=500, controls=8000, bystanders=60), rng)


def saturating(rng):
    simulated = saturating_screen(SaturatingDesign(median_cells=800, n_controls=12_000), rng)
    return simulated.to_anndata(), simulated.experiment.truth, simulated.experiment.bridged


def on_a_simulation(simulate, seed):
    """Return posterior's average precision from a pilot, and with twice as many cells or fewer added."""
    rng = np.random.default_rng(seed)
    cells, truth, unscored = simulate(rng)
    is_pilot = rng.random(len(cells)) < 1 / 20
    budget = 2 * int(is_pilot.sum())
    pool = Pool(cells, "gene", is_pilot, ~is_pilot, rng)
    ways = {"before": [], "even": pool.even(budget), "plan": pool.planned(budget)}
    ways |= {"even, 2/3": pool.even(2 * budget // 3), "plan, 2/3": pool.planned(2 * budget // 3)}
    scores = {}
    for name, rows in ways.items():
        network = dotears.fit(pool.with_added(np.array(rows, dtype=int)))
        log_odds, true = ranked_pairs(network, truth, unscored)
        scores[name] = average_precision(log_odds.clip(-1e9), true)
    return scores


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--shared", type=Path, default=SHARED)
    parser.add_argument("--draws", type=int, default=10)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    seeds = range(1000, 1000 + arguments.draws)
    for name, column in SCREENS.items():
        cells = anndata.read_h5ad(arguments.shared / "screens" / f"{name}.h5ad")
        print(name, "forecast over found:", np.round([forecast_over_found(cells, seed) for seed in seeds], 2))
        confirmed = pd.DataFrame([on_real_cells(cells, column, seed) for seed in seeds])
        print(name, "confirmed discoveries:", confirmed.mean().to_dict(), flush=True)
    for simulate in (linear, saturating):
        scores = pd.DataFrame([on_a_simulation(simulate, seed) for seed in seeds])
        print(simulate.__name__, "(simulated), average precision:", scores.mean().round(3).to_dict())


if __name__ == "__main__":
    main()

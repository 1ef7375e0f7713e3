"""How well the solver recovers the paper's simulated graphs of two and of 40 genes.

python benchmarks/recovery.py [--draws N] [--lagrangian-draws N]
"""

import argparse
import itertools

import numpy as np
from threadpoolctl import threadpool_limits

from dotears.analyses.truth import shd
from dotears.methods import dotears, likelihood
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.graphs import erdos_renyi, scale_free, with_weights
from dotears.simulation.generators.linear import linear_screen

GRAPHS = [(erdos_renyi, 0.1), (erdos_renyi, 0.2), (scale_free, 2), (scale_free, 4)]
WEIGHTS = [(0.5, 2, 0.3), (0.3, 1, 0.2)]  # least, most, threshold
FITS = {
    "dotears": (dotears.fit, FitSettings()),
    "dotears, 10 restarts": (dotears.fit, FitSettings(restarts=10)),
    "dotears, cv": (dotears.fit, FitSettings(l1="cv")),
    "likelihood": (likelihood.fit, FitSettings()),
    "lagrangian": (dotears.fit, FitSettings(solver="lagrangian")),
}


def forty_genes(name, draws, seed):
    """Print the mean objective and SHD over the eight settings. Every method meets the same screens."""
    fit, settings = FITS[name]
    rng = np.random.default_rng(seed)
    objectives, distances = [], []
    for _, (graph, density), (low, high, threshold) in itertools.product(range(draws), GRAPHS, WEIGHTS):
        truth = with_weights(graph(40, density, rng), low, high, rng)
        estimate = fit(linear_screen(truth, rng.uniform(0.5, 2, 40), 100, rng), settings)
        objectives.append(estimate.details["objective"])
        distances.append(shd(estimate.weights, truth, threshold))
    objective = "" if name in ("likelihood", "dotears, cv") else f"{np.mean(objectives):.2f}"
    error = np.std(distances, ddof=1) / np.sqrt(len(distances))
    print(f"| {name} | {len(distances)} | {objective} | {np.mean(distances):.2f} ± {error:.2f} |", flush=True)


def two_genes(draws, seed):
    rng = np.random.default_rng(seed)
    shares = {}
    for ratio, weight in itertools.product([1, 2, 4, 10, 100], np.arange(3, 16) / 10):
        truth = np.array([[0, weight], [0, 0]])
        screens = (linear_screen(truth, np.sqrt([ratio, 1]), 1000, rng) for _ in range(draws))
        shares[ratio, weight] = np.mean(
            [dotears.fit(s, FitSettings(l1=0)).weights[0, 1] > 0 for s in screens]
        )
    ratio, weight = min(shares, key=shares.get)
    print(f"Two genes: {shares[ratio, weight]:.0%} of {draws} right at worst (γ = {ratio}, w = {weight})")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=25, help="of each setting")
    parser.add_argument("--lagrangian-draws", type=int, default=2, help="for the slow fits")
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    two_genes(8 * arguments.draws, arguments.seed)
    print("\n| 40 genes | screens | mean objective | mean SHD ± standard error |\n|---|---|---|---|")
    for name in ("dotears", "likelihood"):
        forty_genes(name, arguments.draws, arguments.seed)
    for name in FITS if arguments.lagrangian_draws else ():
        forty_genes(name, arguments.lagrangian_draws, arguments.seed)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

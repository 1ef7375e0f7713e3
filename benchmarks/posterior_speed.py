"""The time and memory of `posterior` on simulated effects. See docs/posterior.md.

python benchmarks/posterior_speed.py [small] [large] [genome]

small: 200 genes, beside the prototype. large: 2,000 × 8,000, beside float32 matrix products.
genome: 9,866 × 8,248. The peak memory is the whole process's so far, simulation included.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
from posterior import SHARED, fit_prototype, load_prototype

import dotears
from dotears.effects import effects_of
from dotears.io.reading import screen_of
from dotears.simulation.generators.counts import CountDesign, count_screen
from dotears.simulation.generators.saturating.effects import simulated_effects
from dotears.simulation.generators.saturating.experiment import SaturatingDesign, plan_experiment

SIZES = {"large": (2000, 8000), "genome": (9866, 8248)}
N_PRODUCTS = 500


def timed(function, *arguments):
    """Return a call's seconds and its result."""
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def small(shared):
    """Time 200 genes, from counts with their covariance and from a saturating network's table."""
    rng, prototype = np.random.default_rng(1000), load_prototype(shared)
    experiment = plan_experiment(SaturatingDesign(n_perturbations=200, unmeasured=0), rng)
    for name, effects in [
        ("standard counts", effects_of(screen_of(count_screen(CountDesign(genes=200), rng).screen))),
        ("saturating table", simulated_effects(experiment, rng)),
    ]:
        ours = np.median([timed(dotears.fit, effects)[0] for _ in range(3)])
        theirs = timed(fit_prototype, prototype, effects)[0]
        print(
            f"200 genes, {name}: {ours:.2f} s, prototype {theirs:.2f} s, ratio {ours / theirs:.2f}",
            flush=True,
        )


def large(n_perturbations, n_genes):
    """Time one fit, and then the matrix products that are its yardstick."""
    rng = np.random.default_rng(1000)
    experiment = plan_experiment(SaturatingDesign(n_genes=n_genes, n_perturbations=n_perturbations), rng)
    seconds, network = timed(dotears.fit, simulated_effects(experiment, rng))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    left, right = (rng.standard_normal((2000, n), dtype=np.float32) for n in (2000, 8000))
    products = N_PRODUCTS * min(timed(np.matmul, left, right)[0] for _ in range(5))
    sure = (network.log_odds.to_numpy() >= np.log(9)) & ~experiment.bridged.to_numpy()
    print(
        f"{n_perturbations} × {n_genes}: {seconds:.0f} s, {peak:.1f} GB, {network.details['rounds']} rounds, "
        f"converged: {network.details['converged']}. {N_PRODUCTS} products take {products:.0f} s. "
        f"{np.mean(experiment.truth.to_numpy()[sure] != 0):.2f} of {sure.sum()} edges at 0.9 are true.",
        flush=True,
    )


def main():
    """Print the timings."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sizes", nargs="*", choices=["small", *SIZES], default="small")
    parser.add_argument("--shared", type=Path, default=SHARED)
    arguments = parser.parse_args()
    dotears.fit(simulated_effects(plan_experiment(SaturatingDesign(), rng := np.random.default_rng(0)), rng))
    if "small" in arguments.sizes:
        small(arguments.shared)
    for name, size in SIZES.items():
        if name in arguments.sizes:
            large(*size)


if __name__ == "__main__":
    main()

"""The time and memory of `posterior` and `find_modules` on simulated effects. See docs/speed.md.

python benchmarks/posterior_speed.py [--size 2000 8000] [--baseline OTHER_CHECKOUT/src]

Each job is a process of its own that first loads the table. The peer of `find_modules` is scikit-learn's
randomised SVD with clustering by Pearson's correlation.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import measure, print_measured

from dotears.simulation.generators.saturating.effects import simulated_effects
from dotears.simulation.generators.saturating.experiment import SaturatingDesign, plan_experiment

POSTERIOR = "dotears.fit(effects, method='posterior')"
JOBS = {
    "loading alone": "",
    "SVD and Pearson clustering": "import modules as m; m.truncated_svd(effects); m.pearson_tree(effects)",
    "find_modules, with the denoised effects": "dotears.find_modules(effects).denoised",
    "posterior": POSTERIOR,
}


def command(job, path):
    opening = f"import dotears, sys; sys.path.append({str(Path(__file__).parent)!r})"
    return [sys.executable, "-c", f"{opening}; effects = dotears.Effects.load(sys.argv[1]); {job}", path]


def save_effects(path, n_perturbations, n_genes):
    rng = np.random.default_rng(1000)
    design = SaturatingDesign(n_genes=n_genes, n_perturbations=n_perturbations)
    simulated_effects(plan_experiment(design, rng), rng).save(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", nargs=2, type=int, default=[2000, 8000], help="perturbations and genes")
    parser.add_argument("--baseline", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        small, large = Path(scratch) / "small.h5ad", Path(scratch) / "large.h5ad"
        save_effects(small, 80, 200)
        save_effects(large, *arguments.size)
        for source in {None, arguments.baseline}:
            measure(command(POSTERIOR, small), source)  # compiles
        for name, job in JOBS.items():
            print_measured(name, command(job, large))
        if arguments.baseline:
            print_measured("posterior of the baseline", command(POSTERIOR, large), arguments.baseline)


if __name__ == "__main__":
    main()

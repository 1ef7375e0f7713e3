"""Writes a simulated screen of the shape of Replogle's genome-wide one, for study.py. It takes 17 GB.

    python benchmarks/genome_screen.py FILE

The usual simulator follows every cell through time, which would take too long for a million of them. Here a
guide's cells have Poisson counts about that guide's steady state, at depths of their own.
"""

import sys

import anndata
import h5py
import numpy as np
import pandas as pd
from study import add_doublets

from dotears.simulation.generators.saturating.experiment import SaturatingDesign, plan_experiment

DESIGN = SaturatingDesign(
    n_genes=8248,
    n_perturbations=9866,
    guides_per_target=2,
    median_cells=84,
    n_controls=40_000,
    median_count=0.75,
)
N_BATCHES, N_CONTROL_GUIDES, DEPTH_SPREAD = 20, 20, 0.3
AT_ONCE = 100


def mean_counts(experiment):
    """Return guide × gene. The controls have the last row."""
    left, network = experiment.left_by_guide.ravel(), experiment.network
    guides = np.array_split(np.arange(len(left)), len(left) // 32)
    gains = (np.exp(experiment.log_gain(some // DESIGN.guides_per_target, left[some])) for some in guides)
    levels = [network.levels(gain)[:, : DESIGN.n_genes].astype(np.float32) for gain in gains]
    levels.append(network.levels(np.ones((1, len(network.resting))))[:, : DESIGN.n_genes])
    return np.vstack(levels, dtype=np.float32) * experiment.capture.astype(np.float32)


def main(path):
    rng = np.random.default_rng(0)
    experiment = plan_experiment(DESIGN, rng)
    means = mean_counts(experiment)
    target = rng.permutation(
        np.repeat(np.arange(DESIGN.n_perturbations + 1), [*experiment.n_cells, DESIGN.n_controls])
    )
    guide = rng.integers(
        np.where(target == DESIGN.n_perturbations, N_CONTROL_GUIDES, DESIGN.guides_per_target)
    )
    names = np.array([*experiment.perturbations, "non-targeting"], dtype=object)[target]
    labels = {
        "gene": names,
        "guide": names + "_g" + guide.astype(str),
        "batch": rng.integers(N_BATCHES, size=len(names)),
    }
    obs = pd.DataFrame(labels, dtype="category").rename(index="cell{}".format)
    anndata.AnnData(obs=obs, var=pd.DataFrame(index=experiment.genes), uns={"simulated": True}).write_h5ad(
        path
    )
    rows = np.minimum(target * DESIGN.guides_per_target + guide, len(means) - 1)
    with h5py.File(path, "r+") as file:
        counts = file.create_dataset("X", (len(rows), DESIGN.n_genes), np.int16)
        counts.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
        for start in range(0, len(rows), AT_ONCE):
            own = means[rows[start : start + AT_ONCE]]
            drawn = rng.poisson(own * rng.lognormal(0, DEPTH_SPREAD, (len(own), 1)))
            counts[start : start + AT_ONCE] = drawn.astype(np.int16)
    add_doublets(path, rng)


if __name__ == "__main__":
    main(sys.argv[1])

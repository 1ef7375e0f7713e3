"""Are the effects' errors honest? See docs/effects.md.

`nulls` deals labels at random among the real screens' controls, and `peers` does so beside crispyx, illico
and pdex. `coverage` counts the intervals that hold the truth on simulated counts.

    python benchmarks/effects.py nulls [--screens ../shared/screens]
    python benchmarks/effects.py peers --peers PYTHON
    python benchmarks/effects.py coverage
"""

import argparse
import logging
import subprocess
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from peers import CONTROL, PEERS, PREPARATION

# Each real screen's column of targets, its controls' label and its column of batches.
SCREENS = {
    "papalexi2021": ("gene", "non-targeting", "replicate"),
    "ishikawa2023": ("target", "control", "day"),
    "schraivogel2020": ("target", "control", None),
}
SIMULATIONS = {
    "one guide in a cell": {},
    "190 counts a cell": {"depth": 190},
    "25 cells for each": {"n_cells": 1400, "controls": 0.3},
    "five guides in a cell": {"multiplicity": 5},
    "five guides, no controls": {"multiplicity": 5, "controls": 0},
    "a covariate": {"covariate": 0.5},
    "batches of 10 cells": {"n_batches": 600},
    "half the genes respond": {"responding": 0.5, "n_genes": 60},
    "a panel of 12 genes": {"n_genes": 12},
}


def simulate(
    seed,
    n_cells=6000,
    n_genes=200,
    n_targets=40,
    n_batches=4,
    depth=2000,
    controls=0.15,
    multiplicity=1,
    responding=0.05,
    covariate=0.0,
):
    """Return gamma-Poisson counts as an AnnData, and the true log2 fold changes, target × gene."""
    import anndata
    import pandas as pd

    rng = np.random.default_rng(seed)
    genes = np.array([f"G{number}" for number in range(max(n_genes, n_targets))])
    truth = rng.normal(0, 0.8, (n_targets, n_genes)) * (rng.random((n_targets, n_genes)) < responding)
    np.fill_diagonal(truth, -2)
    aims = np.argsort(rng.random((n_cells, n_targets)), axis=1)[:, :multiplicity]
    is_control = rng.random(n_cells) < controls
    # Batches and the covariate both go with the targets, so that ignoring either makes false effects.
    batch = np.where(rng.random(n_cells) < 0.5 * ~is_control, aims[:, 0], rng.integers(2**30, size=n_cells))
    batch = batch % n_batches if n_batches < n_targets else rng.integers(n_batches, size=n_cells)
    state = rng.normal(size=n_cells) + ~is_control * (aims[:, 0] % 3 - 1)
    log2_means = truth[aims].sum(axis=1) * ~is_control[:, None]
    log2_means += rng.normal(0, 0.3, (n_batches, n_genes))[batch]
    log2_means += np.outer(state, rng.normal(0, covariate, n_genes))
    shares, shape = rng.lognormal(0, 1.2, n_genes), 1 / rng.uniform(0.05, 0.6, n_genes)
    means = rng.lognormal(np.log(depth), 0.35, (n_cells, 1)) * shares / shares.sum() * 2**log2_means
    counts = rng.poisson(means * rng.gamma(shape, 1 / shape, means.shape)).astype(np.float32)
    labels = np.where(is_control, "control", ["+".join(genes[some]) for some in aims])
    obs = pd.DataFrame({"gene": labels, "batch": batch.astype(str), "state": state})
    data = anndata.AnnData(counts, obs.rename(index="cell{}".format), pd.DataFrame(index=genes[:n_genes]))
    data.uns["simulated"] = True
    return data, pd.DataFrame(truth, genes[:n_targets], genes[:n_genes])


def held(effects, truth):
    """Return the mask of the 95% intervals that hold the truth."""
    values, errors = (table.loc[truth.index, truth.columns] for table in (effects.values, effects.errors))
    return ((values - truth).abs() <= 1.96 * errors).to_numpy()


def real_controls(folder, name):
    import anndata

    key, label, batch_key = SCREENS[name]
    data = anndata.read_h5ad(Path(folder) / f"{name}.h5ad")
    data = data[data.obs[key] == label]
    obs = data.obs.assign(batch=data.obs[batch_key].astype(str) if batch_key else "one")[["batch"]]
    return anndata.AnnData(data.X.toarray(), obs, data.var[[]])


def dealt(controls, seed, group_size, harm=None):
    """Return control cells, of which half are dealt to made-up targets. Those may come to harm."""
    rng, data = np.random.default_rng(seed), controls.copy()
    group = rng.permutation(len(data)) // group_size
    is_target = group < max(1, len(data) // group_size // 2)
    data.obs["gene"] = np.where(is_target, [f"T{number}" for number in group], "control")
    if harm == "thinned to 40%":
        data.X[is_target] = rng.binomial(data.X[is_target].astype(int), 0.4)
    if harm == "loses a dominant gene":
        # A made-up gene holds half of all counts, and the targets keep a twentieth of it.
        means = data.X.sum(axis=1) * rng.gamma(5, 0.2, len(data)) * np.where(is_target, 0.05, 1)
        data.X[:, 0] = rng.poisson(means)
    return data


def estimate(data, **options):
    import dotears

    return dotears.estimate_effects(data, **{"target_key": "gene", "batch_key": "batch", **options})


def nulls(arguments):
    print("| real controls | cells in a group | harm | p < 0.05, % | p < 0.001, % | largest z |")
    print("|---|---|---|---|---|---|")
    for name in SCREENS:
        controls = real_controls(arguments.screens, name)
        for size, harm in [(20, None), (200, None), (200, "thinned to 40%"), (200, "loses a dominant gene")]:
            tables = [estimate(dealt(controls, seed, size, harm)) for seed in range(10)]
            z = np.abs(np.concatenate([table.z_scores().iloc[:, 1:] for table in tables]))
            figures = f"{100 * np.mean(z > 1.96):.1f} | {100 * np.mean(z > 3.29):.2f} | {z.max():.1f}"
            print(f"| {name} | {size} | {harm or 'none'} | {figures} |", flush=True)


def peers(arguments):
    print("| real controls, groups of 200 | harm | % with p < 0.001 |\n|---|---|---|")
    for name, harm in product(SCREENS, [None, "thinned to 40%", "loses a dominant gene"]):
        data = dealt(real_controls(arguments.screens, name), 0, 200, harm)
        p_values = {"dotears": estimate(data).p_values().to_numpy()}
        data.obs["gene"] = data.obs["gene"].replace("control", CONTROL)
        data.X = data.X.astype(np.float32)
        with tempfile.TemporaryDirectory() as scratch:
            data.write_h5ad(path := Path(scratch) / "screen.h5ad")
            for peer in [PREPARATION, *PEERS]:
                command = [arguments.peers, Path(__file__).with_name("peers.py"), peer, path, scratch]
                subprocess.run(command, check=True, capture_output=True)
            p_values |= {peer: np.load(Path(scratch) / f"{peer}.npy") for peer in PEERS}
        shares = ", ".join(f"{tool} {100 * np.mean(p < 0.001):.1f}" for tool, p in p_values.items())
        print(f"| {name} | {harm or 'none'} | {shares} |", flush=True)


def coverage(arguments):
    print("| simulated counts | all intervals hold, % | those of true effects, % |\n|---|---|---|")
    for name, design in SIMULATIONS.items():
        holds, moved = [], []
        for seed in range(4):
            data, truth = simulate(seed, **design)
            effects = estimate(data, covariates="state" if "covariate" in design else None, min_cells=5)
            holds.append(held(effects, truth))
            moved.append(truth.to_numpy() != 0)
        holds = np.array(holds)
        print(
            f"| {name} | {100 * holds.mean():.1f} | {100 * holds[np.array(moved)].mean():.1f} |", flush=True
        )


def main():
    logging.disable(logging.WARNING)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["nulls", "peers", "coverage"])
    parser.add_argument("--screens", default="../shared/screens")
    parser.add_argument("--peers", type=Path, help="a Python that has the three peers")
    arguments = parser.parse_args()
    return {"nulls": nulls, "coverage": coverage, "peers": peers}[arguments.part](arguments)


if __name__ == "__main__":
    main()

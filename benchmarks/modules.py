"""The accuracy of denoised effects and of groups, beside plain rivals. See docs/modules.md.

python benchmarks/modules.py [--shuffles 20]
"""

import argparse
import logging
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from posterior import SHARED, complex_draws
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform
from sklearn.utils.extmath import randomized_svd

import dotears
from dotears.effects import effects_of, shuffled_labels
from dotears.io.options import ScreenOptions
from dotears.io.reading import read_screen

SCREENS = ("papalexi2021", "ishikawa2023", "schraivogel2020", "worm_rnai")
RANKS = (1, 2, 3, 5, 10, 20, 40)


def off_target(effects):
    """Return the mask of the known effects, without each perturbation's own gene."""
    mask = np.isfinite(effects.errors.to_numpy())
    mask[effects.own_entries] = False
    return mask


def explained(estimate, held_out):
    """Return the share of the true effects' variance that an estimate explains, judged on other cells."""
    estimate = estimate.reindex_like(held_out.values).fillna(0).to_numpy()
    mask = off_target(held_out)
    values, weights = held_out.values.to_numpy()[mask], held_out.errors.to_numpy()[mask] ** -2.0
    total = weights @ values**2
    return (total - weights @ (values - estimate[mask]) ** 2) / (total - mask.sum())


def truncated_svd(effects, rank=20):
    """Return the effects from the first components of their z-scores."""
    mask = off_target(effects)
    left, sizes, right = randomized_svd(np.where(mask, effects.z_scores(), 0), rank, random_state=0)
    return effects.errors.where(mask, 0) * (left * sizes @ right)


def pearson_tree(effects):
    """Return the average linkage of the rows by their correlation."""
    correlations = np.corrcoef(np.where(off_target(effects), effects.z_scores(), 0))
    return hierarchy.linkage(squareform(1 - correlations, checks=False).clip(0), "average")


def scores_of(effects, score):
    """Return the score of each estimate. The SVD is given its best rank."""
    ranks = [rank for rank in RANKS if rank <= min(effects.values.shape)]
    return {
        "denoised": score(dotears.find_modules(effects).denoised.values),
        "raw": score(effects.values),
        "SVD": max(score(truncated_svd(effects, rank)) for rank in ranks),
    }


def from_some_cells(cells, seed, share=1 / 8):
    """Return the scores from a share of the cells, judged on another half."""
    lots = np.random.default_rng(seed).random(len(cells))
    few, other = (dotears.estimate_effects(cells[chosen]) for chosen in (lots < share, lots >= 0.5))
    return scores_of(few, lambda estimate: explained(estimate, other))


def pair_scores(labels, unit):
    """Return the share of the grouped pairs that are true, and of the true pairs that are grouped."""
    found, true = (np.triu((each[:, None] == each) & (each >= 0), 1) for each in (labels, unit))
    return (found & true).sum() / max(found.sum(), 1), (found & true).sum() / true.sum()


def on_complexes(effects, true_effects, unit):
    """Return the scores against the truth of a simulated screen. Pearson is given its best cut."""
    mask, truth = off_target(effects), true_effects.to_numpy()
    scores = scores_of(
        effects, lambda values: 1 - np.sum((values.to_numpy() - truth)[mask] ** 2) / np.sum(truth[mask] ** 2)
    )
    modules = dotears.find_modules(effects)
    is_held = (modules.denoised.values - truth).abs() <= 1.645 * modules.denoised.errors
    scores["held, effects above 0.05"] = is_held.to_numpy()[mask & (np.abs(truth) > 0.05)].mean()
    scores["held, all but 0"] = is_held.to_numpy()[mask & (truth != 0)].mean()
    labels = pd.Series(-1, effects.values.index)
    for number, members in enumerate(modules.groups.values()):
        labels[members] = number
    scores["pairs true"], scores["pairs found"] = pair_scores(labels.to_numpy(), unit)
    tree = pearson_tree(effects)
    cuts = [pair_scores(hierarchy.fcluster(tree, cut, "distance"), unit) for cut in np.arange(0.1, 1, 0.025)]
    scores["Pearson true"], scores["Pearson found"] = max(cuts, key=np.prod)
    return scores


def shuffles_with_a_group(path, n_shuffles):
    with read_screen(path, ScreenOptions()) as screen:
        tables = [effects_of(shuffled_labels(screen, seed)) for seed in range(n_shuffles)]
    return sum(bool(dotears.find_modules(effects).groups) for effects in tables)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--shared", type=Path, default=SHARED)
    parser.add_argument("--shuffles", type=int, default=20)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    draws = [on_complexes(effects, true, unit) for effects, true, _, unit in complex_draws(arguments.shared)]
    print("complexes (simulated)", pd.DataFrame(draws).mean().round(3).to_string(), sep="\n")
    for name in SCREENS:
        path = arguments.shared / "screens" / f"{name}.h5ad"
        if name != "worm_rnai":  # which has three samples of each target
            scores = pd.DataFrame([from_some_cells(anndata.read_h5ad(path), seed) for seed in range(5)])
            print(name, "from an eighth:", scores.mean().round(2).to_dict())
        print(name, "shuffles with a group:", shuffles_with_a_group(path, arguments.shuffles), flush=True)


if __name__ == "__main__":
    main()

"""Interactions and predictions on Norman's doubles, and false calls. See docs/doubles.md.

python benchmarks/doubles.py
"""

import argparse
import logging
from itertools import combinations
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from posterior import SHARED
from sklearn.metrics import roc_auc_score

import dotears


def norman(tables):
    """Return the singles, and the doubles that have both of theirs."""
    singles, doubles = (
        pd.read_csv(tables / f"norman2019_{kind}.csv.gz", index_col=0) for kind in ("singles", "doubles")
    )
    return singles, doubles[[set(name.split("+")) <= set(singles.index) for name in doubles.index]]


def class_areas(tables):
    """Return the area under the ROC curve with which each measure separates the authors' classes."""
    table = dotears.find_interactions(pd.concat(norman(tables))).rename(
        lambda name: frozenset(name.split("+"))
    )
    classes = pd.read_csv(tables / "norman2019_classes.csv")
    classes = classes.set_index(classes["pair"].map(lambda name: frozenset(name.split("+"))))["class"]
    table = table.join(classes, how="inner")
    more = table["class"].str.contains("synergy|potentiation")
    sized = more | table["class"].eq("suppressor")
    kinds = {"dominance": "epistasis", "misfit": "neomorphic", "similarity": "redundant"}
    return {"magnitude": roc_auc_score(more[sized], table["magnitude"][sized])} | {
        measure: roc_auc_score(table["class"] == kind, table[measure]) for measure, kind in kinds.items()
    }


def prediction_errors(tables, seed=0):
    """Return mean L2 errors over that of the plain sum, in five folds, and the 90% intervals' coverage."""
    singles, doubles = norman(tables)
    fold, network = np.random.default_rng(seed).permutation(len(doubles)) % 5, dotears.fit(singles)
    folds = [
        dotears.predict(pd.concat([singles, doubles[fold != held]]), doubles.index[fold == held])
        for held in range(5)
    ]
    values, errors = (pd.concat(getattr(each, name) for each in folds) for name in ("values", "errors"))
    predictions = {
        "sum": pd.DataFrame({name: singles.loc[name.split("+")].sum() for name in doubles.index}).T,
        "predict": values,
        "Network.predict": pd.DataFrame({name: network.predict(name) for name in doubles.index}).T,
    }
    missed = pd.Series(
        {name: np.linalg.norm(doubles - each, axis=1).mean() for name, each in predictions.items()}
    )
    held = (doubles - values).abs().le(1.645 * errors).to_numpy().mean()
    return (missed / missed["sum"]).to_dict() | {"held": held}


def additive_screen(seed, n_targets=6, n_genes=150):
    """Return simulated counts with singles and all their doubles, whose log fold changes add up."""
    rng = np.random.default_rng(seed)
    genes = [f"G{number}" for number in range(n_genes)]
    truth = rng.normal(0, 0.6, (n_targets, n_genes)) * (rng.random((n_targets, n_genes)) < 0.1)
    np.fill_diagonal(truth, -2)
    kinds = [(), *combinations(range(n_targets), 1), *combinations(range(n_targets), 2)]
    kind = np.repeat(np.arange(len(kinds)), [800, *[120] * (len(kinds) - 1)])
    log2_means = np.array([truth[list(targets)].sum(axis=0) for targets in kinds])[kind]
    log2_means += np.outer(rng.normal(size=len(kind)), rng.normal(0, 0.2, n_genes))  # a cell state
    means = rng.lognormal(0, 0.3, (len(kind), 1)) * rng.lognormal(1, 1, n_genes) * 2**log2_means
    labels = np.array(["+".join(genes[target] for target in targets) or "control" for targets in kinds])
    counts = rng.poisson(means * rng.gamma(5, 0.2, means.shape)).astype(np.float32)
    obs = pd.DataFrame({"gene": labels[kind]}).rename(index=str)
    return anndata.AnnData(counts, obs, pd.DataFrame(index=genes), uns={"simulated": True})


def has_interaction(seed):
    return bool(
        (dotears.find_interactions(dotears.estimate_effects(additive_screen(seed)))["padj"] <= 0.05).any()
    )


def halves_differ(cells, seed):
    """Return whether anything differs between two random halves of the cells."""
    first = np.random.default_rng(seed).random(len(cells)) < 0.5
    halves = {"first": cells[first], "second": cells[~first]}
    found = dotears.compare({name: dotears.estimate_effects(half) for name, half in halves.items()})
    return any((table["padj"] <= 0.05).any() for table in (found.effects, found.groups, found.edges))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--shared", type=Path, default=SHARED)
    shared = parser.parse_args().shared
    logging.disable(logging.WARNING)
    print(pd.Series(class_areas(shared / "tables")).round(3).to_string())
    print(
        pd.DataFrame([prediction_errors(shared / "tables", seed) for seed in range(3)]).round(3).to_string()
    )
    print("Simulated additive screens with a call, of 100:", sum(map(has_interaction, range(100))))
    cells = anndata.read_h5ad(shared / "screens" / "ishikawa2023.h5ad")
    day = cells[cells.obs["day"].astype(int) == 4]
    print("Halves of one day that differ, of 20:", sum(halves_differ(day, seed) for seed in range(20)))


if __name__ == "__main__":
    main()

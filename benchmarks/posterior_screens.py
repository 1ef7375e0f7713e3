"""`posterior` on real screens: other halves, known edges and shuffled labels. See docs/posterior.md.

python benchmarks/posterior_screens.py [--splits 5] [--shuffles 10]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from posterior import SHARED

import dotears
from dotears.analyses.truth import ranked_pairs
from dotears.effects import effects_of, effects_with_halves, shuffled_labels
from dotears.io.options import ScreenOptions
from dotears.io.reading import read_screen

KNOWN = {
    "papalexi2021": [("JAK2", "STAT1"), ("STAT1", "PSMB9"), ("SMAD4", "FN1")],
    "ishikawa2023": [("POU5F1", "NANOG"), ("NANOG", "POU5F1")],
    "schraivogel2020": [("HS2", "HBE1")],
}
N_BEST = 40


def n_sure(network):
    """Return how many edges have a probability of 0.9 or more."""
    return int((network.probabilities.to_numpy() >= 0.9).sum())


def shown_in(other, network):
    """Return the share of the best edges whose source moves the target their way, by two standard errors.

    A group's edge is judged on all its members.
    """
    best, scores, shown = network.edges(min_probability=0, top=N_BEST), other.z_scores(), []
    for edge in best.itertuples():
        members = [edge.source, *filter(None, getattr(edge, "acts_with", "").split(", "))]
        shown.append(-np.sign(edge.weight) * scores.loc[members, edge.target].sum() / len(members) ** 0.5 > 2)
    return np.mean(shown)


def screen_table(path, fits, n_splits, n_shuffles):
    """Return one row of results for each way to fit a screen's effects."""
    halves = []
    for seed in range(n_splits):
        options = ScreenOptions(genes="all", seed=seed)
        with read_screen(path, options) as screen:
            whole, pair = effects_with_halves(screen, options)
            halves += [pair, pair[::-1]]
            if seed == 0:
                shuffled = [effects_of(shuffled_labels(screen, each), options) for each in range(n_shuffles)]
    rows = {}
    for name, fit in fits.items():
        network, shown = fit(whole), [shown_in(other, fit(half)) for half, other in halves]
        rows[name] = {"other half: mean": np.mean(shown), "least": min(shown)}
        ranked = network.edges(min_probability=0).set_index(["source", "target"]).index
        rows[name]["known edges' ranks"] = [
            ranked.get_loc(e) + 1 if e in ranked else None for e in KNOWN[path.stem]
        ]
        if network.log_odds is not None:
            rows[name]["at 0.9"] = n_sure(network)
            rows[name]["shuffles with any"] = sum(n_sure(fit(effects)) > 0 for effects in shuffled)
    return pd.DataFrame.from_dict(rows, orient="index")


def norman(tables):
    """Print how many edges the single activations give, and how many of those show in the doubles."""
    singles, doubles = (
        pd.read_csv(tables / f"norman2019_{k}.csv.gz", index_col=0) for k in ("singles", "doubles")
    )
    effects = dotears.Effects(singles)
    network, scores = dotears.fit(effects), doubles / effects.errors.iloc[0]
    shown = [
        np.sign(edge.weight) * scores.loc[pair, edge.target] > 2
        for edge in network.edges(min_probability=0.9).itertuples()
        for pair in doubles.index
        if edge.source in pair.split("+")
    ]
    print(
        f"\nnorman2019: {n_sure(network)} of {singles.size} pairs reach 0.9, and {np.mean(shown):.2f} "
        f"of their tests in the doubles agree."
    )


def yeast(tables):
    """Print how many of the first 500 edges of the yeast deletions are bound by their source."""
    effects = dotears.Effects(pd.read_csv(tables / "kemmeren2014_deletions.csv.gz", index_col=0))
    binding = pd.read_csv(tables / "yeast_binding.csv.gz")
    truth = pd.crosstab(binding.source, binding.target).reindex(columns=effects.values.columns, fill_value=0)
    for method in ("posterior", "mean-difference"):
        scores, bound = ranked_pairs(dotears.fit(effects, method=method), truth)
        print(f"yeast, {method}: {bound[np.argsort(-scores, kind='stable')[:500]].sum()} of 500 are bound")


def main():
    """Print a table for each screen."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--shared", type=Path, default=SHARED)
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--shuffles", type=int, default=10)
    arguments = parser.parse_args()
    fits = {
        "posterior": dotears.fit,
        "mean-difference": lambda effects: dotears.fit(effects, method="mean-difference"),
    }
    for name in KNOWN:
        path = arguments.shared / "screens" / f"{name}.h5ad"
        table = screen_table(path, fits, arguments.splits, arguments.shuffles)
        print(f"\n{name}\n{table.round(3).to_string(na_rep='')}", flush=True)
    norman(arguments.shared / "tables")
    yeast(arguments.shared / "tables")


if __name__ == "__main__":
    main()

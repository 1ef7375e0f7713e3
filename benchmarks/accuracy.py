"""Our methods and the simple rivals on simulated count screens, against the truth. See docs/simulations.md.

python benchmarks/accuracy.py [--draws 10] [--first-seed 1000] [--only standard ...] [--methods shift ...]

The columns are the average precision (`area`) and its standard error; the same with the pairs that only
hidden genes join counted as false (`strict`); the true edges, the edges given, and the false ones among them;
the edges with a probability of 0.9 or more (`sure`), and the share of those that are true; and the CPU
seconds of a fit, with its effects.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logit

from dotears.analyses.truth import average_precision, ranked_pairs, square_weights
from dotears.cells.normalise import normalise
from dotears.core.square import CONTROL
from dotears.methods.fitting import fit_method
from dotears.methods.registry import METHODS, OURS, RIVALS
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.counts import CountDesign
from dotears.simulation.generators.saturating.experiment import SaturatingDesign
from dotears.simulation.studies.designs import Counts, Saturating
from dotears.simulation.studies.fits import input_of

SURE = logit(0.9)


def a_third(screen, rng):
    """Return a third of the genes' columns."""
    return rng.choice(len(screen.genes), len(screen.genes) // 3, replace=False)


def with_counts(screen, counts):
    """Return the screen with other counts, normalised again."""
    totals = counts.sum(axis=1, dtype=np.float64)
    values = normalise(counts, totals, screen.target, screen.batch)
    return replace(screen, counts=counts, totals=totals, values=values)


def without_some_knockdowns(screen, rng):
    """Drop the cells of a third of the knockdowns."""
    return screen.take(~np.isin(screen.target, a_third(screen, rng)))


def with_knockouts(screen, rng):
    """Give a third of the targets a control's share of the counts. They keep their effects."""
    counts = screen.counts.copy()
    for gene in a_third(screen, rng):
        rows = screen.rows_of(gene)
        donors = rng.choice(screen.rows_of(CONTROL), len(rows))
        counts[rows, gene] = np.round(counts[donors, gene] * screen.totals[rows] / screen.totals[donors])
    return with_counts(screen, counts)


def with_clonal_noise(screen, rng):
    """Let each knockdown move every gene by about 5%, at random."""
    n_genes = len(screen.genes)
    kept = np.minimum(0.85 * rng.lognormal(0, 0.05, (n_genes + 1, n_genes)), 1)
    return with_counts(
        screen, rng.binomial(screen.counts.astype(int), kept[screen.target]).astype(np.float32)
    )


def without_counts(screen, rng):
    """Keep only the normalised values."""
    return replace(screen, counts=None, totals=None)


SCREENS = {
    "standard": (Counts(CountDesign()), None),
    "saturating": (Saturating(SaturatingDesign()), None),
    "10 genes": (Counts(CountDesign(genes=10)), None),
    "300 genes": (Counts(CountDesign(genes=300)), None),
    "feedback loops": (Counts(CountDesign(feedback=0.2)), None),
    "half the knockdowns fail": (Counts(CountDesign(failing=0.5)), None),
    "a third have no knockdown": (Counts(CountDesign()), without_some_knockdowns),
    "a third are knockouts": (Counts(CountDesign()), with_knockouts),
    "clonal noise": (Counts(CountDesign()), with_clonal_noise),
    "40 cells, 200 controls": (Counts(CountDesign(median_cells=40, controls=200)), None),
    "10 genes, no raw counts": (Counts(CountDesign(genes=10)), without_counts),
    "no edges": (Counts(CountDesign(edges_per_gene=0)), None),
}


def judge(network, sample):
    """Return one fit's scores."""
    truth = sample.named(sample.truth)
    unscored = None if sample.unscored is None else sample.named(sample.unscored)
    scores, true = ranked_pairs(network, truth, unscored)
    record = {"area": average_precision(scores, true), "true": true.sum()}
    record["strict"] = average_precision(*ranked_pairs(network, truth))
    if METHODS[network.method].sparse:
        found, real = (weights != 0 for weights in square_weights(network, truth, unscored))
        record |= {"edges": found.sum(), "false": (found & ~real).sum()}
    if network.log_odds is not None:
        record |= {"sure": (scores >= SURE).sum(), "sure and true": true[scores >= SURE].sum()}
    return record


def measure(name, seeds, methods):
    """Return each method's mean scores on one kind of screen, best first."""
    design, change = SCREENS[name]
    records = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        sample = design.sample(rng, rng)
        if change:
            sample = replace(sample, screen=change(sample.screen, rng))
        for method in methods:
            start = time.process_time()
            network = fit_method(input_of(method, sample), method, FitSettings())
            records.append(
                {"method": method, "seconds": time.process_time() - start} | judge(network, sample)
            )
    groups = pd.DataFrame(records).groupby("method", sort=False)
    table = groups.mean().assign(seconds=groups.seconds.median(), error=groups.area.sem())
    table = table.reindex(
        columns=["area", "error", "strict", "true", "edges", "false", "sure", "sure and true", "seconds"]
    )
    table["sure and true"] /= table["sure"]
    return table.sort_values("area", ascending=False)


def main():
    """Print a table for each kind of screen."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument(
        "--first-seed", type=int, default=1000, help="the methods were developed on lower ones"
    )
    parser.add_argument("--only", nargs="+", choices=[*SCREENS, "all"], default=["standard", "saturating"])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=[*OURS, *RIVALS])
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.draws)
    for name in SCREENS if "all" in arguments.only else arguments.only:
        table = measure(name, seeds, arguments.methods).round(3).to_string(na_rep="")
        print(f"\n{name} (simulated, {len(seeds)} draws)\n{table}", flush=True)


if __name__ == "__main__":
    main()

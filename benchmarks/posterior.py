"""The accuracy and calibration of `posterior`, beside the rivals. See docs/posterior.md.

python benchmarks/posterior.py [--draws 10] [--first-seed 1000] [--figure docs/img/calibration.png]

The outside benchmarks are read from --shared. inspre's figures are quoted from there too.
"""

import argparse
import re
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import expit

from dotears.analyses.truth import average_precision, ranked_pairs
from dotears.core.effects.effects import Effects
from dotears.core.square import SquareScreen
from dotears.effects import effects_of
from dotears.io.reading import screen_of
from dotears.methods.fitting import fit_method
from dotears.methods.registry import METHODS, OURS, RIVALS
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.counts import CountDesign, count_screen
from dotears.simulation.generators.saturating.cells import saturating_screen
from dotears.simulation.generators.saturating.experiment import SaturatingDesign

SHARED = Path(__file__).resolve().parents[2] / "shared"
BINS = [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1]
FEWEST_IN_A_BIN = 15


def linear(shared, seeds):
    """Yield the cells, effects, truth and unscored pairs of each draw from inspre's simulator."""
    for path in sorted((shared / "benchmarks" / "linear").glob("*.npz")):
        draw = np.load(path)
        genes = tuple(f"G{number:02}" for number in range(draw["cells"].shape[1]))
        screen = SquareScreen(
            genes=genes, values=draw["cells"].astype(float), target=draw["target"].astype(int)
        )
        yield (
            path.stem,
            screen,
            effects_of(screen_of(screen)),
            pd.DataFrame(draw["truth"], genes, genes),
            None,
        )


def complex_draws(shared):
    """Yield each simulated screen of complexes: its effects, the true ones, the true edges and the units."""
    for path in sorted((shared / "benchmarks" / "complexes").glob("*.npz")):
        draw = np.load(path)
        genes = [f"G{number:04}" for number in range(draw["values"].shape[1])]
        values, errors, true_effects, truth = (
            pd.DataFrame(draw[name], genes[: len(draw[name])], genes)
            for name in ("values", "errors", "true_effects", "truth")
        )
        yield Effects(values, errors, simulated=True), true_effects, truth, draw["unit"]


def complexes(shared, seeds):
    """Yield the same for the complexes, which have no cells."""
    for number, (effects, _, truth, _) in enumerate(complex_draws(shared)):
        yield number, None, effects, truth, None


def dream4(shared, seeds):
    """Yield the same for DREAM4, which has no cells."""
    for name in ("network1", "network2"):
        levels = pd.read_csv(shared / "benchmarks" / "dream4" / f"{name}_knockouts.csv.gz", index_col=0)
        edges = pd.read_csv(shared / "benchmarks" / "dream4" / f"{name}_edges.csv")
        truth = pd.crosstab(edges.source, edges.target).reindex_like(levels).fillna(0)
        yield name, None, Effects(levels - levels.median()), truth, None


def standard(shared, seeds, **design):
    """Yield the same for our standard count simulation."""
    for seed in seeds:
        simulated = count_screen(CountDesign(**design), np.random.default_rng(seed))
        truth = pd.DataFrame(simulated.weights, simulated.screen.genes, simulated.screen.genes)
        yield seed, simulated.screen, effects_of(screen_of(simulated.screen)), truth, None


def saturating(shared, seeds):
    """Yield the same for our saturating simulation, whose cells have no square view that covers the truth."""
    for seed in seeds:
        simulated = saturating_screen(SaturatingDesign(), np.random.default_rng(seed))
        yield (
            seed,
            None,
            effects_of(simulated.screen),
            simulated.experiment.truth,
            simulated.experiment.bridged,
        )


BENCHMARKS = {
    "complexes": complexes,
    "linear": linear,
    "DREAM4": dream4,
    "standard counts": standard,
    "half the knockdowns fail": partial(standard, failing=0.5),
    "saturating counts": saturating,
}


def networks_of(screen, effects):
    """Return each method's network, from the cells where it can take them."""
    networks = {}
    for name in (*OURS, *RIVALS):
        data = screen if screen is not None and METHODS[name].fit_cells else effects
        if data is screen or METHODS[name].fit_effects:
            networks[name] = fit_method(data, name, FitSettings())
    return networks


def inspre_scores(shared):
    """Return inspre's average precision on each linear draw, from the table that comes with them."""
    text = (shared / "benchmarks" / "README.md").read_text()
    return {name: float(score) for name, score in re.findall(r"^\| `([\w-]+)` \| ([\d.]+)", text, re.M)}


def calibration(log_odds, true):
    """Return the mean stated probability, the share that is true and the count, in each bin of pairs."""
    pairs = pd.DataFrame({"stated": expit(log_odds), "true": true})
    bins = pairs.groupby(pd.cut(pairs.stated, BINS), observed=True)
    return bins.mean().assign(pairs=bins.size()).rename_axis(None)


def draw_curves(curves, path):
    """Save the calibration curves as one figure."""
    figure = Figure(figsize=(7.4, 4.6), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="0.6", linestyle="--", linewidth=1, label="perfect")
    colours = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
    for (name, curve), marker, colour in zip(curves.items(), "osD^vP", colours, strict=False):
        shown = curve[curve.pairs >= FEWEST_IN_A_BIN]
        axes.plot(shown.stated, shown.true, marker=marker, color=colour, label=name)
    axes.set(xlabel="Stated probability", ylabel="Share of those edges that are true")
    axes.set_title("Calibration of posterior on simulated screens", fontsize=11)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(frameon=False, loc="outside right center")
    figure.savefig(path, dpi=130)


def main():
    """Print each benchmark's average precision and calibration."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--shared", type=Path, default=SHARED)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000, help="the method was developed on lower ones")
    parser.add_argument("--only", nargs="+", choices=BENCHMARKS, default=list(BENCHMARKS))
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args()
    curves = {}
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.draws)
    for name in arguments.only:
        scores, pairs = defaultdict(dict), defaultdict(list)
        for draw, screen, effects, truth, unscored in BENCHMARKS[name](arguments.shared, seeds):
            for method, network in networks_of(screen, effects).items():
                ranks, true = ranked_pairs(network, truth, unscored)
                scores[method][draw] = average_precision(ranks.clip(-1e9), true)
                if network.log_odds is not None:
                    pairs[method].append([ranks, true])
        table = pd.DataFrame(scores)
        if name == "linear":
            table["inspre (quoted)"] = pd.Series(inspre_scores(arguments.shared))
        table.loc["mean"] = table.mean()
        print(f"\n{name} (simulated): average precision\n{table.round(3).to_string()}")
        for method, draws in pairs.items():
            log_odds, true = np.hstack(draws)
            sure = expit(log_odds) >= 0.9
            print(f"{method}: {true[sure].mean():.3f} of its {sure.sum()} edges at 0.9 or more are true,")
            print(f"and {sure[true > 0].mean():.3f} of the true edges reach 0.9")
        curves[name] = calibration(*np.hstack(pairs["posterior"]))
        print(curves[name].round(2).T.to_string(), flush=True)
    if arguments.figure:
        draw_curves(curves, arguments.figure)


if __name__ == "__main__":
    main()

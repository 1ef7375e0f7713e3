"""Are the verdict, the shortlist and the confidence right?

Each command prints a table of docs/results.md.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import dotears
from dotears.analyses.options import TrustOptions
from dotears.analyses.stability import edge_confidence
from dotears.cells.prepared import prepare_screen
from dotears.core.square import CONTROL
from dotears.effects import effects_of
from dotears.io.options import ScreenOptions
from dotears.io.reading import read_screen
from dotears.methods.fitting import fit_method
from dotears.methods.registry import METHODS
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.counts import CountDesign, count_screen
from dotears.simulation.generators.linear import gene_names
from dotears.simulation.generators.saturating.cells import saturating_screen
from dotears.simulation.generators.saturating.experiment import SaturatingDesign

FIRST_SEED = 1000  # development used seeds below 100
SETTINGS, OPTIONS = FitSettings(), TrustOptions()
STANDARD = CountDesign()
EMPTY = CountDesign(genes=20, bystanders=40, edges_per_gene=0, controls=2000, batches=2)
# A real screen's column of targets, of guides and of batches, and its controls' label.
REAL = {
    "papalexi2021": ("gene", "guide", "replicate", "non-targeting"),
    "ishikawa2023": ("target", None, None, "control"),
    "schraivogel2020": ("target", "guide", None, "control"),
}


def counts(design, rng):
    """Return a simulated screen of a linear network, and which pairs are edges."""
    simulated = count_screen(design, rng)
    screen = simulated.screen
    matrix = np.hstack([screen.counts, simulated.bystander_counts])
    names = np.array(gene_names(matrix.shape[1]))
    targets = np.where(screen.target == CONTROL, "non-targeting", names[screen.target])
    obs = pd.DataFrame({"gene": targets, "batch": screen.batch.astype(str)})
    obs["guide"] = obs["gene"] + "_" + (screen.guide % 4).astype(str)
    data = anndata.AnnData(matrix, obs.rename(index=str), pd.DataFrame(index=names), uns={"simulated": True})
    truth = pd.DataFrame(simulated.weights != 0, index=screen.genes, columns=screen.genes)
    return data, truth, truth & False


def saturating(rng):
    """Return a screen of a saturating network, its edges, and the pairs joined through unperturbed genes."""
    simulated = saturating_screen(SaturatingDesign(), rng)
    return simulated.to_anndata(), simulated.experiment.truth != 0, simulated.experiment.bridged


def uneven_depth(rng):
    """Return a screen without edges in which half of the perturbations keep 40% of their counts."""
    data = counts(replace(EMPTY, median_cells=400), rng)[0]
    thin = data.obs["gene"].isin(data.var_names[: EMPTY.genes // 2]).to_numpy()
    data.X[thin] = rng.binomial(data.X[thin].astype(int), 0.4)
    return data


def dominant_gene(rng):
    """Return a screen without edges in which one target holds half of all counts."""
    data = counts(replace(EMPTY, median_cells=400), rng)[0]
    data.X[:, 0] = rng.poisson(data.X[:, 0] * data.X[:, 1:].sum() / data.X[:, 0].sum())
    return data


def shuffled(path, rng):
    """Return a real screen whose cells have traded labels within their batches."""
    data = anndata.read_h5ad(path)
    target, guide, batch, _ = REAL[path.stem]
    order = np.arange(data.n_obs)
    for rows in data.obs.groupby(batch or np.zeros(data.n_obs), observed=True).indices.values():
        order[rows] = rng.permutation(rows)
    for column in filter(None, [target, guide]):
        data.obs[column] = data.obs[column].array[order]
    return data


WITH_EDGES = {
    "standard": lambda rng: counts(STANDARD, rng),
    "feedback": lambda rng: counts(replace(STANDARD, feedback=0.2), rng),
    "half-failing": lambda rng: counts(replace(STANDARD, failing=0.5), rng),
    "10-genes": lambda rng: counts(replace(STANDARD, genes=10, bystanders=50), rng),
    "saturating": saturating,
}
WITHOUT_EDGES = {
    "hidden states": lambda rng: counts(EMPTY, rng)[0],
    "uneven depth": uneven_depth,
    "a dominant gene": dominant_gene,
    "ten genes in all": lambda rng: counts(replace(EMPTY, genes=10, bystanders=0, median_cells=1000), rng)[0],
}


def study(data):
    """Return the study of an AnnData or a file, with default options."""
    result = dotears.validate(data, analyses=[], string="none", offline=True)
    if result.verdict["failed"]:
        raise RuntimeError(f"A failed method would pass for one at chance: {result.verdict['failed']}")
    return result


def seeds(arguments):
    """Return a generator of random numbers for each screen."""
    return [np.random.default_rng(arguments.first_seed + number) for number in range(arguments.seeds)]


def among(edges, pairs):
    """Return how many of the edges are marked in a table of pairs."""
    return int(
        pd.MultiIndex.from_frame(edges[["source", "target"]]).isin(pairs.stack().loc[lambda x: x].index).sum()
    )


def print_row(*cells):
    """Print a row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells):
    """Print the head of a Markdown table."""
    print_row(*cells)
    print("|---" * len(cells) + "|")


def without_edges(arguments):
    """Count the positive verdicts and the shortlists of screens in which nothing regulates anything."""
    makers = WITHOUT_EDGES | {
        f"{path.stem}, shuffled": lambda rng, path=path: shuffled(path, rng)
        for path in sorted(arguments.screens.glob("*.h5ad"))
        if path.stem in REAL
    }
    print_header("screen", "screens", "positive verdicts", "shortlists")
    for name, make in makers.items():
        verdicts = [study(make(rng)).verdict for rng in seeds(arguments)]
        print_row(
            name, len(verdicts), *(sum(bool(v[key]) for v in verdicts) for key in ("held_up", "shortlist"))
        )


def with_edges(arguments):
    """Count the answers, and the shortlisted edges that are true and direct."""
    print_header(
        "simulation", "screens", "real", "which way", "direct", "shortlisted", "true and direct", "bridged"
    )
    for name in arguments.designs or WITH_EDGES:
        answers, listed, true, bridged = [], 0, 0, 0
        for rng in seeds(arguments):
            data, truth, through_hidden_genes = WITH_EDGES[name](rng)
            result = study(data)
            answers.append(result.verdict["answers"])
            listed += len(result.shortlist)
            true += among(result.shortlist, truth)
            bridged += among(result.shortlist, through_hidden_genes)
        yes = (pd.DataFrame(answers) == "yes").sum()
        print_row(name, len(answers), *yes, listed, f"{true / max(listed, 1):.1%}", bridged)


def real_screens(arguments):
    """Print each method's three answers, and each screen's verdict."""
    print_header("screen", "method", "edges", "real", "causal : anticausal", "explains", "plain table")
    results = {name: study(arguments.screens / f"{name}.h5ad") for name in REAL}
    for name, result in results.items():
        for method, scores in (
            result.findings.results["held_out_scores"].set_index("score").groupby("method", sort=False)
        ):

            def cell(score, text, scores=scores):
                row = scores.loc[score]
                text = text.format(**row)
                return "–" if "nan" in text else f"**{text}**" if row["beats_chance"] else text

            print_row(
                name,
                method,
                f"{scores.at['real', 'edges']:g}",
                cell("real", "{value:.0%}"),
                cell("which_way", "{causal:g} : {anticausal:g}"),
                cell("direct", "{value:.0%}"),
                cell("direct", "{chance:.0%}").strip("*"),
            )
    for name, result in results.items():
        print(f"\n{name}: {result.verdict['headline']}", *result.verdict["sentences"], sep="\n")
        print(*result.shortlist["summary"].head(10), sep="\n")


def confidence(arguments):
    """Count the true edges among those that are stable."""
    print_header("simulation", "method", "screens", "true edges", "confidence ≥ 0.9", "of those, true")
    for method in arguments.methods:
        planted = n_sure = true = 0
        for rng in seeds(arguments):
            data, truth, _ = counts(STANDARD, rng)
            if METHODS[method].fit_cells:
                fitted = prepare_screen(data, ScreenOptions()).screen()
            else:
                with read_screen(data, ScreenOptions()) as screen:
                    fitted = effects_of(screen)
            edges = edge_confidence(fitted, fit_method(fitted, method, SETTINGS), SETTINGS, OPTIONS)
            sure = edges[edges["confidence"] >= 0.9]
            planted, n_sure, true = (
                planted + truth.to_numpy().sum(),
                n_sure + len(sure),
                true + among(sure, truth),
            )
        print_row("standard", method, arguments.seeds, planted, n_sure, f"{true / max(n_sure, 1):.1%}")


def main():
    """Run the command that was asked for."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)

    def command(name, run, n_seeds=None):
        added = commands.add_parser(name, help=run.__doc__)
        added.add_argument("--screens", type=Path, default=Path("../shared/screens"))
        added.add_argument("--seeds", type=int, default=n_seeds)
        added.add_argument("--first-seed", type=int, default=FIRST_SEED)
        added.set_defaults(run=run)
        return added

    command("without-edges", without_edges, 15)
    command("with-edges", with_edges, 3).add_argument("--designs", nargs="+", choices=WITH_EDGES)
    command("real", real_screens)
    command("confidence", confidence, 2).add_argument(
        "--methods", nargs="+", choices=METHODS, default=["dotears", "shift", "posterior"]
    )
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # the same advice for every seed
    arguments.run(arguments)


if __name__ == "__main__":
    main()

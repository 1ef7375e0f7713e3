"""Time, memory, objective and SHD of the solver and its rivals, on simulated screens.

    python benchmarks/speed.py [--screens 40 200 counts] [--methods dotears plain] [--limit SECONDS]

Every fit runs in a process of its own. docs/speed.md has the method and the results.
"""

import argparse
import multiprocessing
import resource
import signal
import sys
import time
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
from threadpoolctl import threadpool_limits

from dotears.analyses.truth import shd
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.fitting import fit_method
from dotears.methods.settings import FitSettings
from dotears.methods.solvers import lagrangian
from dotears.methods.solvers.moments import knockdown_variances, moments_of
from dotears.methods.solvers.order import path, search
from dotears.simulation.generators.counts import CountDesign, count_screen
from dotears.simulation.generators.graphs import erdos_renyi, with_weights
from dotears.simulation.generators.linear import gene_names, linear_screen

SCREENS = ("40", "100", "200", "500", "1000", "2000", "counts")
L1 = 0.1
CELLS = 100


def product(method, **settings):
    return lambda screen: fit_method(screen, method, FitSettings(l1=L1, **settings)).weights.to_numpy()


def plain(screen):
    """Fit with no short cut: exact lassos at the wanted λ, and every slide to both ends."""
    score = path.lasso_score(moments_of(screen).grams, knockdown_variances(screen), L1)
    return search.weights_of(search.descend(score, search.greedy(score)))


def published(screen):
    """Run the paper's augmented Lagrangian, with a pass over the cells for every gradient."""
    genes, variances = len(screen.genes), knockdown_variances(screen)
    environments = {target: screen.values[screen.rows_of(target)] for target in range(CONTROL, genes)}
    environments = {target: cells - cells.mean(axis=0) for target, cells in environments.items()}

    def loss(weights):
        value, gradient = 0.0, np.zeros_like(weights)
        for target, cells in environments.items():
            kept = np.arange(genes) != target
            residuals = cells - cells @ (weights * kept)
            weighted = residuals / (len(cells) * variances)
            value += np.vdot(residuals, weighted) / 2
            gradient -= (cells.T @ weighted) * kept
        return value / genes, gradient / genes

    return lagrangian.solve(loss, genes, L1)[0]


def flop(screen):
    import flopsearch

    values = screen.values.astype(np.float64, copy=False)
    return (flopsearch.flop(values, 2.0, restarts=0) != 0).astype(float)


METHODS = {
    "dotears": product("dotears"),
    "likelihood": product("likelihood"),
    "plain": plain,
    "lagrangian": product("dotears", solver="lagrangian"),
    "published": published,
    "gies": product("gies"),
    "flopsearch": flop,
}
SAME_OBJECTIVE = ("dotears", "plain", "lagrangian", "published")
SMALL_PRODUCTS = ("lagrangian", "published", "gies")  # more BLAS threads only slow them down


def simulate(name, seed, only_controls):
    """Return a screen, its true weights, and the threshold for an edge."""
    rng = np.random.default_rng(seed)
    if name == "counts":
        made = count_screen(CountDesign(), rng)
        if only_controls:
            rng = np.random.default_rng(seed)  # the graph is drawn first, so it is the same
            screen = count_screen(replace(CountDesign(), controls=len(made.screen.values)), rng).screen
            return screen.take(screen.target == CONTROL), made.weights, 0.1
        return made.screen, made.weights, 0.1
    genes = int(name)
    truth = with_weights(erdos_renyi(genes, 4 / (genes - 1), rng), 0.3, 1, rng)
    noise_sd = rng.uniform(0.5, 2, genes)
    if not only_controls:
        return linear_screen(truth, noise_sd, CELLS, rng), truth, 0.2
    effects = noise_sd[:, None] * np.linalg.inv(np.eye(genes) - truth)
    values = np.empty((genes + 1, CELLS, genes))
    for block in values:
        block[:] = rng.standard_normal(block.shape) @ effects
    values = values.reshape(-1, genes)
    return SquareScreen(gene_names(genes), values, np.full(len(values), CONTROL)), truth, 0.2


def measure(name, method, seed, limit, parent):
    only_controls = method == "flopsearch"
    METHODS[method](simulate("3", seed, only_controls)[0])  # imports and compiles
    screen, truth, threshold = simulate(name, seed, only_controls)
    signal.setitimer(signal.ITIMER_PROF, limit)  # ends the process; CPU time is fair on a busy machine too
    times = []
    with threadpool_limits(1 if method in SMALL_PRODUCTS else None):
        while len(times) < 9 and sum(wall for wall, _ in times) < 2:
            start = np.array([time.perf_counter(), time.process_time()])
            weights = METHODS[method](screen)
            times.append([time.perf_counter(), time.process_time()] - start)
    signal.setitimer(signal.ITIMER_PROF, 0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    objective = ""
    if method in SAME_OBJECTIVE:
        objective = f"{moments_of(screen).objective(weights, knockdown_variances(screen), L1):.3f}"
    wall, cpu = np.median(times, axis=0)
    errors = f"{shd(weights, truth, threshold)} of {np.count_nonzero(truth)}"
    parent.send((cpu, [f"{wall:.3g}", f"{cpu:.3g}", f"{peak / 1e9:.2f}", objective, errors]))


def run(name, method, seed, limit):
    """Return the CPU seconds taken, and the table's cells."""
    if method in ("gies", "flopsearch") and not find_spec(method):
        return 0, ["not installed"]
    context = multiprocessing.get_context("spawn")
    results, child = context.Pipe(duplex=False)
    process = context.Process(target=measure, args=(name, method, seed, limit, child))
    process.start()
    child.close()
    try:
        return results.recv()
    except EOFError:
        process.join()
        return (limit, ["", f"over {limit:g}"]) if process.exitcode == -signal.SIGPROF else (0, ["failed"])
    finally:
        process.kill()
        process.join()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--screens", nargs="+", default=SCREENS, help="numbers of genes, rising, or counts")
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    parser.add_argument("--limit", type=float, default=150, help="CPU seconds for one fit")
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    print("| screen | method | seconds | CPU seconds | peak GB | objective | SHD |\n" + "|---" * 7 + "|")
    hopeless = set()
    for name in arguments.screens:
        for method in arguments.methods:
            if method in hopeless and name != "counts":
                continue
            seconds, cells = run(name, method, arguments.seed, arguments.limit)
            # The next screen has at least four times the values. Ours are tried regardless.
            if seconds > arguments.limit / 5 and method not in ("dotears", "likelihood"):
                hopeless.add(method)
            print("|", " | ".join([name, method, *cells, *[""] * (5 - len(cells))]), "|", flush=True)


if __name__ == "__main__":
    main()

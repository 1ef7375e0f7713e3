"""The fast test of differential expression beside plain pydeseq2. See docs/evidence.md.

python benchmarks/de.py speed [--genes 100] [--batches 1] [--plain 3]
python benchmarks/de.py errors [FILE] [--draws 20]
"""

import argparse
import resource
import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from pydeseq2.dds import DeseqDataSet
from pydeseq2.ds import DeseqStats

from dotears.core.square import CONTROL, SquareScreen
from dotears.evidence.de.table import DEOptions, differential_expression
from dotears.simulation.generators.counts import CountDesign, count_screen

TESTS = ("lrt", "pydeseq2", "rank")
LEVELS = (0.05, 0.01, 0.001)


def negative_binomial_screen(genes, controls, cells, batches):
    """Every gene has a knockdown that leaves 30% of it. Drawn gene by gene, to keep memory for the test."""
    rng = np.random.default_rng(0)
    target = rng.permutation(np.repeat(np.arange(CONTROL, genes), [controls, *[cells] * genes]))
    batch, depth = rng.integers(batches, size=len(target)), rng.lognormal(0, 0.3, len(target))
    counts = np.empty((len(target), genes), dtype=np.float32)
    for gene, mean in enumerate(np.geomspace(1, 100, genes)):
        means = mean * depth * rng.lognormal(0, 0.1, batches)[batch] * np.where(target == gene, 0.3, 1)
        shape = rng.uniform(3, 20)
        counts[:, gene] = rng.negative_binomial(shape, shape / (shape + means))
    totals = counts.sum(axis=1) + 10_000 * depth
    return SquareScreen(
        tuple(f"SIM{n}" for n in range(genes)), counts, target, batch, None, counts, totals, True
    )


def plain_pydeseq2(screen, knockdown):
    """As its manual has it, with no code of ours, on one core and without the costly outlier refit."""
    rows = np.isin(screen.target, [CONTROL, knockdown])
    condition = pd.DataFrame({"condition": np.where(screen.target[rows] == CONTROL, "control", "knockdown")})
    common = {"n_cpus": 1, "quiet": True}
    with warnings.catch_warnings(action="ignore"):
        data = DeseqDataSet(
            counts=pd.DataFrame(screen.counts[rows]),
            metadata=condition,
            size_factors_fit_type="poscounts",
            refit_cooks=False,
            **common,
        )
        data.deseq2()
        DeseqStats(data, ["condition", "knockdown", "control"], cooks_filter=False, **common).summary()


def timed(function, *arguments):
    """Seconds on the clock and of the processor."""
    start = np.array([time.perf_counter(), time.process_time()])
    function(*arguments)
    return np.array([time.perf_counter(), time.process_time()]) - start


def print_table(*rows):
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def speed(arguments):
    screen = negative_binomial_screen(arguments.genes, arguments.controls, 200, arguments.batches)
    print(f"SIMULATED: {screen.counts.shape} counts, {screen.counts.nbytes / 1e9:.2f} GB")
    times = {f"`{test}`": timed(differential_expression, screen, DEOptions(test)) for test in ("lrt", "rank")}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"Peak memory of our tests, with the counts: {peak:.1f} GB")
    plain = np.nan
    if arguments.plain:
        each = [timed(plain_pydeseq2, screen, knockdown) for knockdown in range(arguments.plain)]
        _, plain = times["plain pydeseq2, scaled up"] = np.mean(each, axis=0) * arguments.genes
    rows = [
        (name, f"{cpu:,.1f}", f"{plain / cpu:.0f}" if plain > 0 else "") for name, (_, cpu) in times.items()
    ]
    print_table(("test", "processor seconds", "times as fast"), *rows)
    print("Seconds on the clock:", ", ".join(f"{clock:,.1f}" for clock, _ in times.values()))


def errors(arguments):
    if arguments.file:
        from dotears.cells.prepared import prepare_screen
        from dotears.io.options import ScreenOptions

        screen = prepare_screen(arguments.file, ScreenOptions(), halves=False).screen()
    else:
        print("SIMULATED: three hidden cell states, three batches")
        design = CountDesign(genes=30, controls=3000, batches=3, bystanders=170)
        screen = count_screen(design, np.random.default_rng(1)).screen
    calls = {test: differential_expression(screen, DEOptions(test))["significant"] for test in TESTS}
    for test in ("lrt", "rank"):
        both, either = (calls[test] & calls["pydeseq2"]).sum(), (calls[test] | calls["pydeseq2"]).sum()
        print(f"{test} and pydeseq2 share {both} of {either} calls: Jaccard {both / either:.1%}")

    controls, rng = screen.take(screen.target == CONTROL), np.random.default_rng(1)
    fakes = min(len(screen.genes), len(controls.target) // 250)
    target = np.repeat(np.arange(CONTROL, fakes), [len(controls.target) - 100 * fakes, *[100] * fakes])
    draws = [replace(controls, target=rng.permutation(target)) for _ in range(arguments.draws)]
    false_calls("Fake knockdowns of 100 random controls", draws)
    if controls.guide is not None:
        guides, sizes = np.unique(controls.guide, return_counts=True)
        by_guide = [np.where(controls.guide == guide, 0, CONTROL) for guide in guides[sizes >= 30][:20]]
        if len(by_guide) > 1:
            false_calls("Each control guide as a knockdown", [replace(controls, target=t) for t in by_guide])


def false_calls(title, screens):
    rows = []
    for test in TESTS:
        tables = [differential_expression(screen, DEOptions(test)) for screen in screens]
        pvalues = pd.concat(tables)["pvalue"].dropna()
        shares = [f"{(pvalues < level).mean():.2%}" for level in LEVELS]
        rows.append((f"`{test}`", *shares, sum(table["significant"].any() for table in tables)))
    print(f"{title}: {len(screens)} draws, {len(pvalues):,} tests")
    print_table(("test", *(f"p < {level}" for level in LEVELS), "draws with a call"), *rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    timing = commands.add_parser("speed")
    timing.set_defaults(run=speed)
    timing.add_argument("--genes", type=int, default=100, help="each with a knockdown of 200 cells")
    timing.add_argument("--controls", type=int, default=75_000)
    timing.add_argument("--batches", type=int, default=1)
    timing.add_argument("--plain", type=int, default=3, help="knockdowns on which to time plain pydeseq2")
    checking = commands.add_parser("errors")
    checking.set_defaults(run=errors)
    checking.add_argument("file", nargs="?", help="a screen; by default a simulated one")
    checking.add_argument("--draws", type=int, default=20)
    chosen = parser.parse_args()
    chosen.run(chosen)

"""IGSP (Wang et al. 2017) and UT-IGSP (Squires, Wang and Uhler 2020), by the `causaldag` package."""

import random
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from dotears._support.options import (
    Level,
    PositiveCount,
    option,
)
from dotears.core.square import SquareScreen
from dotears.methods.baselines.inputs import cells_of, knockdowns_with, on_varying_genes, regular_controls
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method, MethodOptions, read_options
from dotears.methods.settings import FitSettings

_global_generator = threading.Lock()


@dataclass(frozen=True)
class IgspOptions(MethodOptions):
    """The options of IGSP and UT-IGSP."""

    alpha: Level = option(1e-3, "The level of the tests of conditional independence.")
    alpha_invariance: Level = option(1e-3, "The level of the tests of invariance.")
    depth: PositiveCount = option(4, "How far the search looks ahead.")
    runs: PositiveCount = option(5, "The number of starts.")


@on_varying_genes
def fit(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Fit IGSP, with each knockdown's gene as its only target."""
    return _search(screen, settings, "igsp", known_targets=True)


@on_varying_genes
def fit_unknown_targets(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Fit UT-IGSP, which is told each knockdown's gene and may find further targets."""
    return _search(screen, settings, "ut-igsp", known_targets=False)


def _search(screen: SquareScreen, settings: FitSettings, method: str, *, known_targets: bool) -> Estimate:
    options = read_options(IgspOptions, settings, method)
    controls = regular_controls(screen, method)
    targets = knockdowns_with(screen, 3, method)
    genes = list(range(len(screen.genes)))
    # The package warns of its own untested functions and of its dependencies' deprecations.
    with _seeded(settings.seed), warnings.catch_warnings(action="ignore"):
        import causaldag as cd

        independence = cd.MemoizedCI_Tester(
            cd.partial_correlation_test, cd.partial_correlation_suffstat(controls), alpha=options.alpha
        )
        invariance = cd.MemoizedInvarianceTester(
            cd.gauss_invariance_test,
            cd.gauss_invariance_suffstat(controls, [cells_of(screen, target) for target in targets]),
            alpha=options.alpha_invariance,
        )
        arguments = (set(genes), independence, invariance, options.depth, options.runs)
        if known_targets:
            dag = cd.igsp([{"interventions": {target}} for target in targets], *arguments)
            found: list[set[int]] = [set() for _ in targets]
        else:
            known = [{"known_interventions": {target}} for target in targets]
            dag, found = cd.unknown_target_igsp(known, *arguments)
        hit = [{target, *others} for target, others in zip(targets, found, strict=True)]
        essential = dag.interventional_cpdag(hit, cpdag=dag.cpdag())
    further = {
        screen.genes[target]: [screen.genes[gene] for gene in sorted(others - {target})]
        for target, others in zip(targets, hit, strict=True)
        if len(others) > 1
    }
    details = {} if known_targets else {"further_targets": further}
    return Estimate(essential.to_amat(genes)[0].astype(np.float64), details)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed Python's global generator, from which the package draws, and put it back afterwards."""
    with _global_generator:
        state = random.getstate()
        random.seed(int(seed))
        try:
            yield
        finally:
            random.setstate(state)


_IGSP = Method(
    name="igsp",
    summary="searches orders of the genes by tests of independence and invariance",
    role="baseline",
    fit_cells=fit,
    settings=("seed",),
    options=IgspOptions,
    weighted=False,
    package="causaldag",
    cost="slow",
    citation="Wang, Solus, Yang and Uhler (2017). Permutation-based causal inference algorithms with"
    " interventions. NeurIPS.",
)
METHODS = (
    _IGSP,
    replace(
        _IGSP,
        name="ut-igsp",
        summary="is IGSP that may find further targets of each knockdown",
        fit_cells=fit_unknown_targets,
        citation="Squires, Wang and Uhler (2020). Permutation-based causal structure learning with "
        "unknown intervention targets. UAI.",
    ),
)

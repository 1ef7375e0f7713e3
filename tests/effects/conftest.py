import effects as benchmark
import pytest

import dotears


@pytest.fixture(scope="session")
def bench():
    """The benchmark's module, whose simulator shares no code with the estimator."""
    return benchmark


@pytest.fixture(scope="session")
def small(bench):
    """Makes simulated counts of 8 targets on 30 genes, and their true effects."""
    return lambda **design: bench.simulate(0, **{"n_cells": 1200, "n_genes": 30, "n_targets": 8, **design})


@pytest.fixture(scope="session")
def screens(shared):
    return shared("screens")


@pytest.fixture(scope="session")
def papalexi_effects(papalexi):
    return dotears.estimate_effects(papalexi)

import anndata as ad
import numpy as np
import pandas as pd
import pytest

from dotears.cells.prepared import prepare_screen
from dotears.io.options import ScreenOptions

_TARGETS = ["STAT1", "HLA-A", "MT-CO1", "U91328.19", "SEPT2", "KLF1"]
_OTHERS = ["RPL3", "ACTB", "GAPDH", "MARCH8", "VIM", "FTL"]


def _simulated(genes, targets, cells, controls, seed=0):
    """Counts in which each gene raises the next, in Replogle's layout but for symbols as the index."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat([*targets, "non-targeting"], [cells] * len(targets) + [controls]))
    log = rng.normal(0, 0.4, (len(labels), len(genes))) - 1.2 * (labels[:, None] == np.array(genes))
    for column in range(1, len(targets)):
        log[:, column] += 0.6 * log[:, column - 1]
    batch = rng.integers(1, 4, len(labels))
    log += rng.normal(0, 0.2, (4, len(genes)))[batch]
    counts = rng.poisson(rng.uniform(5, 40, len(genes)) * np.exp(log)).astype(np.float32)
    guides = [
        f"{label}_g{number}" for label, number in zip(labels, rng.integers(4, size=len(labels)), strict=True)
    ]
    obs = pd.DataFrame(
        {"gene": labels, "gem_group": batch, "guide": guides},
        index=[f"ACGT{number}-1" for number in range(len(labels))],
    )
    return ad.AnnData(counts, obs=obs, var=pd.DataFrame(index=genes))


@pytest.fixture
def counts():
    """Six measured knockdowns of 40 cells, a ribosomal one, one of an unmeasured gene, and 150 controls."""
    return _simulated(_TARGETS + _OTHERS, [*_TARGETS, "RPL3", "GATA1"], 40, 150)


@pytest.fixture
def many():
    """More knockdowns than a small selection reads."""
    genes = [f"G{number}" for number in range(40)]
    return _simulated(genes, genes[:32], 16, 120)


@pytest.fixture
def read():
    def reader(data, normalised=None, **options):
        return prepare_screen(data, ScreenOptions(**options), normalised=normalised)

    return reader


@pytest.fixture
def assert_same():
    def check(one, other, tolerance=0.0):
        """The same genes and, in each environment, the same values; cells may stand in any order."""
        assert one.genes == other.genes
        for target in range(-1, len(one.genes)):
            values = [np.sort(screen.values[screen.rows_of(target)], axis=0) for screen in (one, other)]
            np.testing.assert_allclose(*values, rtol=0, atol=tolerance)

    return check

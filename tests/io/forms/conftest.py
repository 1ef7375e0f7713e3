"""Each test here changes one thing in papalexi2021, and compares the result with the clean file's."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dotears
from dotears.io.options import ScreenOptions
from dotears.io.reading import read_screen


@pytest.fixture(scope="session")
def original(papalexi):
    return ad.read_h5ad(papalexi)


@pytest.fixture(scope="session")
def clean_weights(original):
    network = dotears.fit(original, method="dotears")
    top = network.edges().iloc[0]
    assert (len(network.edges()), top["source"], top["target"]) == (14, "STAT1", "UBE2L6")
    assert top["weight"] == pytest.approx(0.2144, abs=5e-5)
    return network.weights


@pytest.fixture
def screen(original):
    """A copy whose labels may be changed. Its counts are shared, so replace them instead."""
    return ad.AnnData(original.X, obs=original.obs.astype(object), var=original.var.copy())


@pytest.fixture
def assert_clean(clean_weights):
    def check(data, tolerance=1e-5, **options):
        weights = dotears.fit(data, method="dotears", **options).weights
        pd.testing.assert_frame_equal(weights, clean_weights, check_like=True, rtol=0, atol=tolerance)

    return check


@pytest.fixture
def labels_of():
    def read(data, **options):
        with read_screen(data, ScreenOptions(**options)) as found:
            return found

    return read


@pytest.fixture
def targets_of(labels_of):
    """Gives each cell's perturbations as text, as the clean file's column `gene` has them."""

    def read(data, **options):
        found = labels_of(data, **options)
        names, marks = np.array(found.perturbations, dtype=object), found.assignment
        texts = ["+".join(names[row]) for row in np.split(marks.indices, marks.indptr[1:-1])]
        return np.where(found.is_control, "non-targeting", texts).tolist()

    return read


@pytest.fixture(scope="session")
def guide_counts(original):
    """Simulated counts of each cell's own guide, over a faint background of the others."""
    rng = np.random.default_rng(0)
    guides = original.obs["guide"].cat
    counts = rng.poisson(0.005, (original.n_obs, len(guides.categories))).clip(max=2)
    counts[np.arange(original.n_obs), guides.codes] = rng.integers(40, 400, original.n_obs)
    var = pd.DataFrame(index=guides.categories.astype(str))
    return ad.AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs=original.obs[[]], var=var)


@pytest.fixture
def with_features():
    def join(genes, others, kind="CRISPR Guide Capture", key="feature_types"):
        var = pd.DataFrame(
            {key: ["Gene Expression"] * genes.n_vars + [kind] * others.n_vars},
            index=[*genes.var_names, *others.var_names],
        )
        return ad.AnnData(sparse.hstack([genes.X, others.X], format="csr"), obs=genes.obs, var=var)

    return join

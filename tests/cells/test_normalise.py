import numpy as np
import pandas as pd
import pytest

from dotears._support.errors import InputError
from dotears.cells.normalise import normalise, zscore_in_place


def test_it_is_the_stated_formula():
    rng = np.random.default_rng(0)
    counts, totals = rng.poisson(4, (300, 5)), rng.uniform(100, 900, 300)
    target, batch = rng.choice([-1, -1, 0, 1], 300), rng.choice([3, 8], 300)
    logged = pd.DataFrame(np.log1p(counts / totals[:, None] * np.median(totals)))
    controls = logged[target == -1].groupby(batch[target == -1])
    expected = (logged - controls.mean().loc[batch].to_numpy()) / controls.std().loc[batch].to_numpy()
    np.testing.assert_allclose(normalise(counts, totals, target, batch), expected, atol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(20))
def test_tiny_batches_silent_genes_and_empty_cells_give_moderate_values(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson([0, 0.05, 0.5, 20], (60, 4)) * (rng.random((60, 1)) > 0.1)
    target, batch = rng.choice([-1, 0], 60), rng.integers(1 + 3 * seed, size=60)
    values = normalise(counts, counts.sum(axis=1), target, batch)
    assert np.abs(values).max() < 100 and not values[:, 0].any()


def test_a_gene_that_is_constant_in_one_batch_borrows_its_spread():
    values = np.concatenate([np.full(20, 0.3), np.tile([-2.0, 2.0], 10), [1.3]])[:, None].astype(np.float32)
    scored = zscore_in_place(values, np.array([-1] * 40 + [0]), np.array([0] * 20 + [1] * 20 + [0]))
    assert scored[-1, 0] == pytest.approx(1 / np.sqrt(80 / 38))


@pytest.mark.parametrize("batch_effect", [0, 3])
def test_small_batches_are_corrected_as_far_as_they_differ(batch_effect):
    rng = np.random.default_rng(0)
    batch, target = np.repeat(np.arange(300), 12), np.tile([-1] * 2 + [0] * 10, 300)
    noise = rng.normal(size=(len(batch), 8))
    scored = zscore_in_place(noise + batch_effect * rng.normal(size=(300, 8))[batch], target, batch)
    # The least error that two controls allow: the posterior variance of the batch's mean.
    least = batch_effect**2 / (1 + 2 * batch_effect**2)
    assert np.mean((scored - noise)[target == 0] ** 2) == pytest.approx(least, abs=0.05)


def test_it_needs_controls():
    with pytest.raises(InputError, match="2 control cells"):
        normalise(np.ones((3, 2)), np.ones(3), np.array([-1, 0, 1]), None)

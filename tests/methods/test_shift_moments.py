import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import PoissonRegressor

from dotears._support.errors import InputError
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.shift.groups import Groups
from dotears.methods.shift.moments import measure_shifts
from dotears.methods.shift.pooling import pool_counts


def uneven_screen(cells=5000):
    """The last gene has no knockdown, and knockdown 0 sits mostly in one batch."""
    rng = np.random.default_rng(0)
    target = rng.choice([CONTROL, 0, 1], cells, p=[0.6, 0.1, 0.3])
    batch = np.where((target == 0) & (rng.random(cells) < 0.8), 7, rng.choice([2, 5, 7], cells))
    values = rng.normal(size=(cells, 3)) + batch[:, None] - 2.0 * (target[:, None] == np.arange(3))
    return SquareScreen(("A", "B", "C"), values, target, batch)


@pytest.mark.parametrize("parts", [1, 20], ids=["few batches", "more batches than targets"])
def test_it_is_least_squares_on_target_and_batch(parts):
    screen = uneven_screen()
    screen = replace(screen, batch=screen.batch + 10 * (np.arange(5000) % parts))
    columns = [screen.target == 0, screen.target == 1, *(screen.batch == np.unique(screen.batch)[:, None])]
    design = np.column_stack(columns).astype(float)
    coefficients = np.linalg.lstsq(design, screen.values, rcond=None)[0]
    residuals = screen.values - design @ coefficients

    shifts = measure_shifts(screen)

    np.testing.assert_allclose(shifts.means, [*coefficients[:2], [0, 0, 0]], atol=1e-9)
    np.testing.assert_allclose(shifts.sampling, [*np.diag(np.linalg.inv(design.T @ design))[:2], np.inf])
    np.testing.assert_allclose(shifts.covariance, residuals.T @ residuals / (len(design) - len(columns)))
    assert shifts.target_moved.tolist() == [True, True, False]


@pytest.mark.parametrize("parts", [1, 4])
def test_batches_that_share_no_target_are_taken_not_to_differ(parts):
    screen = uneven_screen()
    batch = 10 * screen.target + np.arange(5000) % parts
    means = (
        pd.DataFrame(screen.values).groupby([screen.target, batch]).mean().groupby(level=0).mean().to_numpy()
    )
    np.testing.assert_allclose(measure_shifts(replace(screen, batch=batch)).means[:2], means[1:] - means[0])


def test_thousands_of_batches_need_no_square_matrix():
    screen = replace(uneven_screen(20_000), batch=np.arange(20_000) % 5000)
    tracemalloc.start()
    measure_shifts(screen)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000**2 / 20


def test_pooled_rates_are_those_of_poisson_regression():
    screen, rng = uneven_screen(), np.random.default_rng(1)
    sizes = rng.lognormal(0, 0.5, 5000)
    counts = rng.poisson(sizes[:, None] * np.exp(screen.values / 4))
    groups = Groups(screen)
    pooled = pool_counts(counts, sizes, groups)
    design = np.column_stack([screen.target == 0, screen.target == 1, screen.batch == 2, screen.batch == 5])
    peer = PoissonRegressor(alpha=0, tol=1e-10).fit(design, counts[:, 0] / sizes, sample_weight=sizes)
    np.testing.assert_allclose(np.log(pooled.rates[1:3, 0] / pooled.rates[0, 0]), peer.coef_[:2], atol=1e-5)
    np.testing.assert_allclose(pooled.read(slice(None))[screen.rows_of(1)].mean(0), np.log1p(pooled.rates[2]))


def test_variance_inflation_is_a_knockdowns_variance_over_the_pooled_one():
    screen = replace(uneven_screen(), batch=None)
    screen.values[screen.rows_of(0), 2] *= 3
    shifts = measure_shifts(screen)
    own = screen.values[screen.rows_of(0), 2].var(ddof=1)
    assert shifts.variance_inflation[0, 2] == pytest.approx(own / shifts.covariance[2, 2])
    assert shifts.variance_inflation[1, 2] == 1


@pytest.mark.parametrize(("controls", "cause"), [(True, "no knockdown"), (False, "no control cells")])
def test_a_screen_needs_controls_and_a_knockdown(controls, cause):
    screen = uneven_screen(100)
    with pytest.raises(InputError, match=cause):
        measure_shifts(screen.take((screen.target == CONTROL) == controls))

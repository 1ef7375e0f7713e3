import numpy as np
import pytest

from dotears._support.errors import InputError
from dotears.core.square import CONTROL, SquareScreen
from dotears.methods.solvers.moments import knockdown_variances, moments_of


def uneven_screen(genes, rng):
    """Knockdowns of fewer and of more cells than genes, controls in several blocks, and large means."""
    sizes = [5000, *rng.choice([2, 7, genes + 3], genes)]
    target = rng.permutation(np.repeat(np.arange(CONTROL, genes), sizes))
    values = rng.normal(size=(len(target), genes)) @ rng.normal(size=(genes, genes)) + 1e4 + target[:, None]
    return SquareScreen(tuple(f"G{gene}" for gene in range(genes)), values, target)


def naive_loss(screen, weights, variances, environments):
    total = 0.0
    for target in environments:
        cells = screen.values[screen.target == target]
        cells = cells - cells.mean(axis=0)
        cut = weights * (np.arange(len(weights)) != target)
        total += np.sum((cells - cells @ cut) ** 2 / variances) / (2 * len(cells))
    return total / len(weights)


@pytest.mark.parametrize("genes", [5, 110])
@pytest.mark.parametrize("pooling", ["all", "knockdowns", "controls"])
def test_the_objective_and_its_gradient_equal_those_from_the_cells(genes, pooling):
    rng = np.random.default_rng(genes)
    screen = uneven_screen(genes, rng)
    environments = {"all": range(CONTROL, genes), "knockdowns": range(genes), "controls": [CONTROL]}[pooling]
    variances = np.array([screen.values[screen.target == gene, gene].var(ddof=1) for gene in range(genes)])
    weights, step = rng.normal(size=(2, genes, genes)) * (1 - np.eye(genes))
    moments = moments_of(screen, pooling)

    assert knockdown_variances(screen) == pytest.approx(variances)
    here, ahead, behind = (
        naive_loss(screen, weights + k * step, variances, environments) for k in (0, 1, -1)
    )
    assert moments.objective(weights, variances, 0.3) == pytest.approx(here + 0.3 * abs(weights).sum(), 1e-9)
    assert np.sum(moments.loss(weights, variances)[1] * step) == pytest.approx((ahead - behind) / 2, 1e-6)


def test_observational_moments_are_the_covariance_of_all_cells():
    screen = uneven_screen(4, np.random.default_rng(0))
    assert moments_of(screen, "observational").grams.pooled == pytest.approx(np.cov(screen.values.T, ddof=0))


def test_a_mask_equals_taking_the_cells():
    rng = np.random.default_rng(1)
    screen = uneven_screen(4, rng)
    mask = rng.random(len(screen.values)) < 0.7
    assert moments_of(screen, "all", mask).grams.bases == pytest.approx(
        moments_of(screen.take(mask)).grams.bases
    )


def test_memory_is_a_few_squares_plus_the_cells():
    genes = 150
    target = np.repeat(np.arange(CONTROL, genes), 10)
    values = np.random.default_rng(0).normal(size=(len(target), genes))
    grams = moments_of(SquareScreen(tuple(map(str, range(genes))), values, target)).grams
    assert sum(array.nbytes for array in grams) < values.nbytes + 3 * 8 * genes**2


def test_missing_values_and_missing_controls_are_named():
    screen = uneven_screen(3, np.random.default_rng(2))
    with pytest.raises(InputError, match="two control cells"):
        moments_of(screen.take(screen.target != CONTROL), "controls")
    screen.values[3, 1] = np.nan
    with pytest.raises(InputError, match="^G1: values are missing"):
        moments_of(screen)

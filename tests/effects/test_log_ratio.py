import numpy as np
import pytest
from scipy import optimize, special

from dotears.effects.log_ratio import log2_ratio


def poisson(observed, expected, dtype=float):
    observed, expected = (np.array(each, dtype) for each in np.broadcast_arrays(observed, expected))
    return log2_ratio(observed, expected, 1 + 0 * observed, 1 + 0 * observed, 0 * observed)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("observed", "expected"), [(0, 0.01), (0, 500), (3, 3), (40, 0.2), (9000, 10_000)])
def test_the_estimate_is_the_posterior_mode(observed, expected, dtype):
    def slope(log):  # of Poisson's log likelihood and the log-F(1, 1) prior
        return observed - expected * np.exp(log) + 0.5 - special.expit(log)

    value, _ = poisson([observed], [expected], dtype)
    assert value.dtype == dtype
    assert value[0] * np.log(2) == pytest.approx(optimize.brentq(slope, -20, 20), abs=1e-5)


def test_the_z_score_is_near_the_signed_root_of_the_likelihood_ratio():
    observed, expected = np.arange(10, 34), 20
    values, errors = poisson(observed, expected)
    root = np.sign(observed - expected) * np.sqrt(2 * special.kl_div(observed, expected))
    np.testing.assert_allclose(values / errors, root, atol=0.1)

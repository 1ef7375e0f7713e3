import json

import numpy as np
import pandas as pd
import pytest

from dotears.analyses.held_out_correlation import held_out_correlation
from dotears.core.network.network import Network
from dotears.core.square import CONTROL, SquareScreen

GENES = tuple("ABCDEFGH")
CHAIN = np.diag(np.linspace(0.3, 0.6, 7), 1)


def network_of(weights, genes=GENES):
    return Network(pd.DataFrame(weights, index=genes, columns=genes), pd.Series(dtype=float))


@pytest.fixture
def screen():
    values = 1000 + np.random.default_rng(0).standard_normal((5500, 8)) @ np.linalg.inv(np.eye(8) - CHAIN)
    values[5000:] *= 5
    return SquareScreen(GENES, values, np.repeat([CONTROL, 0], [5000, 500]))


def test_agrees_with_numpy_on_the_controls_and_beats_chance_only_when_right(screen):
    table, summary = held_out_correlation(network_of(CHAIN.T[::-1, ::-1], GENES[::-1]), screen)
    expected = np.corrcoef(screen.values[:5000, ::-1].T) ** 2
    np.testing.assert_allclose(table["r2"], expected[np.triu_indices(8, 1)], atol=1e-12)
    assert summary["pearson"] == pytest.approx(np.corrcoef(table["weight"], table["r2"])[0, 1])
    assert summary["pvalue"] <= 0.01 and summary["chance"] < summary["chance_high"] < summary["pearson"]
    assert held_out_correlation(network_of(CHAIN, tuple("ADGBEHCF")), screen)[1]["pvalue"] > 0.5


def test_a_constant_gene_is_left_out_and_an_empty_network_has_no_score(screen):
    screen.values[:, 0] = 0.1
    table, summary = held_out_correlation(network_of(CHAIN), screen)
    assert table["r2"].isna().sum() == 7 and summary["pairs"] == 21 and summary["pearson"] > 0.8
    _, summary = held_out_correlation(network_of(0 * CHAIN), screen)
    assert json.loads(json.dumps(summary, allow_nan=False))["pearson"] is None
    assert "no edges" in summary["note"]

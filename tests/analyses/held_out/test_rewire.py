from itertools import permutations

import numpy as np
import pytest

from dotears.analyses.held_out.rewire import rewired_hits


@pytest.mark.parametrize("seed", range(4))
def test_shuffles_match_a_list_of_all_networks_with_the_same_degrees(seed):
    rng = np.random.default_rng(seed)
    sources, targets = np.array([0, 0, 1, 2, 3, 4]), np.array([1, 5, 5, 6, 7, 2])
    allowed = ~np.eye(8, dtype=bool)
    allowed[0, 7] = allowed[7, 0] = False
    hit = (rng.random((8, 8)) < 0.4).astype(np.int8)
    networks = {frozenset(zip(sources, order, strict=True)) for order in permutations(targets)}
    exact = [
        sum(hit[edge] for edge in edges)
        for edges in networks
        if len({frozenset(edge) for edge in edges}) == 6 and all(allowed[edge] for edge in edges)
    ]

    drawn = rewired_hits(
        sources, targets, sources * 0, allowed, hit[None], np.zeros((2, 8), dtype=np.int64), 20_000, seed
    )

    expected = np.bincount(exact, minlength=7) / len(exact)
    np.testing.assert_allclose(np.bincount(drawn, minlength=7) / len(drawn), expected, atol=0.02)

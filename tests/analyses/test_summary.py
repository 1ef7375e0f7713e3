from types import SimpleNamespace

import numpy as np
import pytest

from dotears.analyses.shortlist.summary import summary

UNKNOWN = dict.fromkeys(["guides", "feedback", "middle_gene", "guides_agreeing"], np.nan)
EDGE = SimpleNamespace(
    source="A",
    target="B",
    effect=-1,
    unit="log2 fold change",
    held_out=True,
    simulated=False,
    acts_with="",
    one_guide=False,
    **UNKNOWN,
)


@pytest.mark.parametrize(
    ("direction", "own_effect", "caveat"),
    [
        ("down", 0.2, "; A's own mRNA did not fall"),
        ("up", -0.1, "; A's own mRNA did not rise"),
        ("down", -2, ""),
        ("down", np.nan, ""),
    ],
)
def test_a_source_that_did_not_move_its_own_way_is_named(direction, own_effect, caveat):
    effects = SimpleNamespace(direction=direction, details={})
    assert summary(EDGE, effects, own_effect).endswith(f"by 50%, in both halves of the cells{caveat}.")

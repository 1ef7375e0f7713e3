import numpy as np
import pandas as pd

from dotears.analyses.edges import edge_table
from dotears.analyses.evidence import Evidence, without_hint
from dotears.evidence.links import Links, pair_table

GENES = list("ABCDEFG")
STAR = np.zeros((7, 7))
STAR[0, 1:] = 0.5
EFFECTS = np.zeros((7, 7))
EFFECTS[0, 1:] = [-1, -1, 1, 0, 0, np.nan]
EFFECTS[[2, 4], 0] = -1


def test_every_reading(as_network, as_effects):
    network = as_network(GENES, STAR)
    table = edge_table(network.edges(), network, as_effects(GENES, EFFECTS), Evidence())
    assert table["reading"].tolist() == ["agrees", "feedback", "wrong sign", "reversed", "no response", None]
    assert table["feedback"].tolist() == [False, True, False, False, False, False]


def test_under_activation_a_rise_agrees(as_network, as_effects):
    network = as_network(GENES, STAR)
    table = edge_table(network.edges(), network, as_effects(GENES, -EFFECTS, direction="up"), Evidence())
    assert table["reading"].tolist()[:3] == ["agrees", "feedback", "wrong sign"]


def test_the_reading_follows_the_columns_of_differential_expression(as_network, as_effects, de_table):
    network, de = as_network(GENES, STAR), de_table(["A", "B"], [[1, 0], [1, 1]])
    table = edge_table(network.edges(), network, as_effects(GENES, EFFECTS), Evidence(de))
    assert table["reading"].tolist()[:2] == ["reversed", "feedback"]
    pd.testing.assert_index_equal(
        edge_table(network.edges()[:0], network, as_effects(GENES, EFFECTS), Evidence(de)).columns,
        table.columns,
    )


def test_a_hint_is_no_evidence_under_any_name(caplog):
    pairs = [(first, second, 1.0) for first, second in zip("ABCD", "BCDE", strict=True)]
    copy, other = Links("copy", pair_table(pairs[1:])), Links("other", pair_table([pairs[0], ("A", "E", 1)]))
    assert without_hint([copy, other], Links("hint", pair_table(pairs, directed=True))) == [other]
    assert "copy served as a hint" in caplog.text
    assert without_hint([copy, other], None) == [copy, other]

"""Other groups' benchmarks and real screens, with the default settings."""

import numpy as np
import pandas as pd
import pytest

import dotears
from dotears.analyses.truth import average_precision, ranked_pairs
from dotears.effects import effects_with_halves
from dotears.io.options import ScreenOptions
from dotears.io.reading import read_screen


def test_complexes(complexes):
    log_odds, true = ranked_pairs(dotears.fit(complexes.effects), complexes.truth)
    assert average_precision(log_odds.clip(-1e9), true) >= 0.82
    assert true[log_odds >= np.log(9)].mean() >= 0.9 and (log_odds[true] >= np.log(9)).mean() >= 0.6


def test_the_kinase_is_not_the_sole_source_of_the_factors_targets(papalexi):
    effects = dotears.estimate_effects(papalexi)
    network = dotears.fit(effects)
    alone = network.edges().query("source == 'JAK2' and acts_with == ''")["target"]
    assert (effects.z_scores().loc["STAT1", alone].abs() > 3).sum() <= 1
    assert network.predict("JAK2")["STAT1"] == pytest.approx(-1.16, abs=0.2)


def test_dream4(shared):
    scores = []
    for number in (1, 2):
        levels = pd.read_csv(shared(f"benchmarks/dream4/network{number}_knockouts.csv.gz"), index_col=0)
        edges = pd.read_csv(shared(f"benchmarks/dream4/network{number}_edges.csv"))
        truth = pd.crosstab(edges.source, edges.target).reindex_like(levels).fillna(0)
        network = dotears.fit(dotears.Effects(levels - levels.median()))
        scores.append(ranked_pairs(network, truth))
    assert np.mean([average_precision(*pair) for pair in scores]) >= 0.6
    log_odds, true = np.hstack(scores)
    assert true[log_odds >= np.log(9)].mean() >= 0.8


@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("papalexi2021", {("JAK2", "STAT1"), ("STAT1", "PSMB9"), ("SMAD4", "FN1")}),
        ("ishikawa2023", {("SOX2", "PRDM14"), ("PRDM14", "NANOG"), ("NANOG", "POU5F1")}),
    ],
)
def test_real_screens_give_known_edges_that_show_in_the_other_half(shared, name, known):
    options = ScreenOptions(genes="all")
    with read_screen(shared(f"screens/{name}.h5ad"), options) as screen:
        whole, halves = effects_with_halves(screen, options)
    network = dotears.fit(whole)
    assert network.details["converged"]
    best = network.edges(top=60)
    assert known <= set(zip(best.source, best.target, strict=True))
    for fitted, other in (halves, halves[::-1]):
        scores, best = other.z_scores(), dotears.fit(fitted).edges(min_probability=0, top=40)
        shown = []
        for edge in best.itertuples():
            members = [edge.source, *filter(None, edge.acts_with.split(", "))]
            shown.append(
                -np.sign(edge.weight) * scores.loc[members, edge.target].sum() / len(members) ** 0.5 > 2
            )
        assert np.mean(shown) >= 0.85

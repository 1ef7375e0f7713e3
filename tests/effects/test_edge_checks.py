import numpy as np
import pandas as pd

import dotears
from dotears.effects.edge_checks import OWN_CHANGE, check_edges


def test_a_gene_under_another_name_is_suspect_and_an_enhancers_gene_is_not(shared):
    norman = dotears.Effects(pd.read_csv(shared("tables/norman2019_singles.csv.gz"), index_col=0))
    found = check_edges(norman, ["KIAA1804", "IKZF3", "KLF1"], ["RP5-862P8.2", "HBE1", "HBZ"])
    assert found["suspect"].tolist() == [OWN_CHANGE, "", ""] and not found["one_guide"].any()
    enhancers = dotears.estimate_effects(shared("screens/schraivogel2020.h5ad"))
    found = check_edges(enhancers, ["HS2"], ["HBE1"]).iloc[0]
    assert (found["suspect"], found["one_guide"], found["guides_agreeing"]) == ("", False, 4)


def test_an_effect_rests_on_one_guide_if_the_others_together_do_not_show_it():
    by_guide = pd.DataFrame({"shared": [-2, -0.4, -0.4], "lone": [-2, 0, 0.1]}, ["a", "b", "c"])
    values = pd.DataFrame({"shared": [-1, -1], "lone": [-0.6, 1]}, ["T", "U"])
    effects = dotears.Effects(
        values,
        0 * values + 0.1,
        perturbations=pd.DataFrame({"guides": [3, 1]}, values.index),
        guides=pd.DataFrame({"perturbation": "T"}, by_guide.index),
        guide_values=by_guide,
        guide_errors=0 * by_guide + 0.2,
    )
    found = check_edges(effects, ["T", "T", "U", "nothing"], ["shared", "lone", "lone", "lone"])
    assert found["one_guide"].tolist() == [False, True, True, False]
    np.testing.assert_allclose(found["z_without_best_guide"][:2], [4 / 2**0.5, -0.5 / 2**0.5])

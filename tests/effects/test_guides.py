import anndata
import numpy as np
import pandas as pd
import pytest

import dotears
from dotears.effects.agreement import compare_guides

MOVED = [f"G{number}" for number in range(1, 9)]


def guided(strengths, target="G0", on_target=None, sign=-1, clonal=0.0):
    """A screen of one target, whose guides have these strengths, and of twelve control guides."""
    rng, n_guides = np.random.default_rng(0), len(strengths) + 12
    effects = np.zeros((n_guides, 150))
    effects[: len(strengths), 0] = 2 * sign * np.array(on_target or strengths) * (target == "G0")
    effects[: len(strengths), 1:9] = np.outer(strengths, np.tile([-1.5, 1], 4))
    guide = np.repeat(np.arange(n_guides), 80)
    means = rng.lognormal(1.5, 0.5, 150) * 2 ** (effects + rng.normal(0, clonal, effects.shape))[guide]
    obs = pd.DataFrame({"gene": np.where(guide < len(strengths), target, "control")})
    obs["guide"] = obs["gene"] + [f"_g{number:02}" for number in guide]
    counts = rng.poisson(means * rng.gamma(5, 0.2, means.shape)).astype(np.float32)
    return anndata.AnnData(counts, obs.rename(index=str), pd.DataFrame(index=[f"G{n}" for n in range(150)]))


def flags(effects):
    return effects.guides.loc[effects.guides["perturbation"] != "control", "flag"].tolist()


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ({"strengths": (1, 1, 1, 0)}, ["", "", "", "weak knockdown"]),
        ({"strengths": (1, 0.6, 0), "sign": 1}, ["", "", "weak activation"]),
        ({"strengths": (1, 0)}, ["", "weak knockdown"]),
        ({"strengths": (1, 0.2, 0.2), "target": "enhancer"}, ["", "weak response", "weak response"]),
        ({"strengths": (1, 1, 1), "on_target": (1, 1, 0)}, ["", "", ""]),  # a knockout that keeps its mRNA
    ],
    ids=str,
)
def test_weak_guides_are_flagged_and_hide_nothing(design, expected):
    data = guided(**design)
    effects, pooled = dotears.estimate_effects(data), dotears.estimate_effects(data, guide_key="none")
    assert flags(effects) == expected
    assert (effects.errors[MOVED] < 1.1 * pooled.errors[MOVED]).all(axis=None)
    assert effects.guides["agreement"].iloc[0] > 0.8 or design["strengths"] == (1, 0)


@pytest.mark.parametrize(
    "design", [{"on_target": (1, 1, 1)}, {"on_target": (0, 1, 1)}, {"target": "enhancer"}]
)
def test_a_response_of_one_guide_alone_is_about_its_error(design):
    effects = dotears.estimate_effects(guided((1, 0, 0), **design))
    assert flags(effects)[0] == "disagrees"
    assert effects.z_scores()[MOVED].abs().max(axis=None) < 2
    assert (effects.guide_values / effects.guide_errors)[MOVED].iloc[0].abs().min() > 4


def test_each_guide_has_its_own_effect_on_the_target():
    table = dotears.estimate_effects(guided((1, 0.5, 0))).guides
    np.testing.assert_allclose(table["target_effect"].iloc[:3], [-2, -1, 0], atol=0.35)
    assert (table["cells"] == 80).all() and len(table) == 15


def test_scatter_between_control_guides_widens_every_error():
    data = guided((0, 0), target="enhancer", clonal=0.2)
    assert (dotears.estimate_effects(data, guide_key="none").p_values() < 0.05).mean(axis=None) > 0.2
    assert (dotears.estimate_effects(data).p_values() < 0.05).mean(axis=None) < 0.09


def test_guides_are_told_apart_in_cells_with_several(bench, small):
    data, rng = small(multiplicity=3, n_cells=2000)[0], np.random.default_rng(0)
    targets = data.obs["gene"].str.split("+")
    data.obs["guide"] = ["|".join(f"{target}_g{rng.integers(3)}" for target in some) for some in targets]
    has_stray = data.obs["guide"].str.contains("G1_g0").to_numpy()
    data.X[has_stray, 20:24] *= 3
    effects = bench.estimate(data)
    assert effects.guides.index[effects.guides["flag"] != ""].tolist() == ["G1_g0"]
    assert effects.guides["target_effect"].median() == pytest.approx(-2, abs=0.1)


@pytest.mark.parametrize("weak_change", [-1e-2, -1e-3, -2e-4, -1e-4, 0])
def test_a_guide_that_barely_works_hardly_widens_the_errors_in_either_precision(weak_change):
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.1, 1, (2, 2000))
    values = errors * rng.standard_normal(errors.shape)
    values[:, 0], errors[:, 0] = (-1.3, weak_change), 0.2
    exact, single = (
        compare_guides(values.astype(dtype), errors.astype(dtype), np.array([0.45, 0.55]), 0).added_variance
        for dtype in (np.float64, np.float32)
    )
    np.testing.assert_allclose(single, exact, rtol=0.01, atol=1e-3)
    assert np.mean(exact > 0) < 0.01 and exact.max() < 10

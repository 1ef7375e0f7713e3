import anndata
import numpy as np
import pandas as pd
import pytest

import dotears
from dotears.effects import effects_of, shuffled_labels
from dotears.io.options import ScreenOptions
from dotears.io.reading import read_screen


def test_papalexi_has_every_target_and_the_interferon_response(papalexi_effects):
    effects = papalexi_effects
    assert effects.values.shape == (25, 299)
    assert (effects.unit, effects.direction) == ("log2 fold change", "down")
    assert effects.z_scores().loc["IFNGR1", "PSMB9"] < -10
    assert effects.perturbations.loc[["IFNGR1", "IFNGR2", "JAK2", "STAT1", "SMAD4"], "worked"].all()
    assert effects.guides["cells"].sum() == effects.details["cells"] == 20_729
    assert effects.details["controls"] == 2386


def test_a_dominant_gene_moves_no_others(screens):
    effects = dotears.estimate_effects(screens / "schraivogel2020.h5ad")
    z = effects.z_scores().loc["HS2"]
    assert z["HBE1"] < -4.5
    assert (z.drop("HBE1").abs() > 4.5).sum() <= 7
    assert effects.details["dominant_genes"][0] == "HBE1"


@pytest.mark.parametrize("name", ["papalexi2021", "ishikawa2023", "schraivogel2020"])
@pytest.mark.parametrize("harm", [None, "thinned to 40%", "loses a dominant gene"])
def test_labels_dealt_among_controls_are_significant_by_chance_alone(bench, screens, name, harm):
    controls = bench.real_controls(screens, name)[:2400]
    tables = [
        bench.estimate(bench.dealt(controls, seed, 200, harm)) for seed in range(600 // controls.n_vars)
    ]
    p = np.concatenate([table.p_values().iloc[:, 1:] for table in tables])
    assert 0.03 < np.mean(p < 0.05) < 0.07
    assert p.min() > 1e-6


def test_shuffled_labels_keep_each_batchs_guides_and_lose_the_effects(papalexi):
    with read_screen(papalexi, ScreenOptions()) as screen:
        shuffled = shuffled_labels(screen, 1)
        p = effects_of(shuffled).p_values().to_numpy()
    assert 0.03 < np.mean(p < 0.05) < 0.07
    for batch in range(3):
        before, after = (one.restricted_to(screen.batch == batch) for one in (screen, shuffled))
        assert before.is_control.sum() == after.is_control.sum()
        pairs = [one.guides.assignment.T.astype(int) @ one.assignment for one in (before, after)]
        assert (pairs[0] != pairs[1]).nnz == 0


# SPI1 has a sixth of the stray guide's cells. IFNGR1's knockout lowers UBE2L6 more than its own guides do.
@pytest.mark.parametrize("host", ["CMTM6", "ATF2", "SPI1", "UBE2L6"])
def test_a_stray_guide_gives_its_host_no_response(papalexi, host):
    data = anndata.read_h5ad(papalexi)
    data.obs = data.obs.astype(str)
    data.obs.loc[data.obs["guide"] == "IFNGR1g1", ["gene", "guide"]] = host, f"{host}g9"
    effects = dotears.estimate_effects(data)
    assert effects.perturbations.loc[host, "responders"] == 0
    assert effects.guides.loc[f"{host}g9", "flag"] == "disagrees"
    assert dotears.estimate_effects(data, guide_key="none").z_scores().loc[host, "PSMB9"] < -4.5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "target"), [("papalexi2021", "IFNGR1"), ("ishikawa2023", "PRDM14"), ("schraivogel2020", "GATA1")]
)
def test_fold_changes_agree_with_pydeseq2_but_for_size_factors(bench, screens, name, target):
    from pydeseq2.dds import DeseqDataSet

    key, control, _ = bench.SCREENS[name]
    data = anndata.read_h5ad(screens / f"{name}.h5ad")
    data = data[np.concatenate([np.flatnonzero(data.obs[key] == label)[:400] for label in (control, target)])]
    counts = pd.DataFrame(data.X.toarray().astype(int), data.obs_names, data.var_names)
    genes = counts.sum().nlargest(25).index
    ours = dotears.estimate_effects(data.copy(), target_key=key, batch_key="none").values.loc[target, genes]
    peer = DeseqDataSet(
        counts=counts[genes],
        metadata=pd.DataFrame({"hit": (data.obs[key] == target).astype(float)}),
        design="~hit",
        size_factors_fit_type="poscounts",
        fit_type="mean",
        refit_cooks=False,
        n_cpus=1,
        quiet=True,
    )
    peer.deseq2()
    theirs = peer.varm["LFC"]["hit"] / np.log(2)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.98
    assert (ours - theirs).std() < 0.05

"""A screen's own faults make no edges, and hide none."""

import anndata
import faults as benchmark
import numpy as np
import pandas as pd
import pytest

import dotears
from dotears.core.effects.statistics import in_responding_cells


@pytest.fixture
def study(shared):
    def run(name):
        path = shared(f"cases/{name}.h5ad")
        return dotears.validate(path, analyses=[], string="none", trust={"shuffles": 1000})

    return run


@pytest.mark.parametrize(
    ("name", "cause"), [("bad_control_guide", "controls"), ("one_sample_per_target", "cannot be told apart")]
)
def test_a_fault_that_cannot_be_corrected_stops_the_verdict(study, name, cause):
    result = study(name)
    assert result.shortlist.empty and result.verdict["answers"]["real"] != "yes"
    assert cause in " ".join(result.verdict["sentences"])


def test_of_four_artefacts_only_the_lone_guide_is_listed_and_says_so(study):
    edges = study("four_artefacts").shortlist
    assert set(edges["source"]) == {"GEN1X"} and edges["summary"].str.contains("single guide").all()


@pytest.mark.parametrize("fault", benchmark.FAULTS, ids=lambda fault: fault.__name__)
def test_a_simulated_fault_makes_no_edge(fault):
    assert benchmark.outcome(11, [fault]) == (False, 0)


def test_the_libraries_of_a_bulk_screen_are_found_from_the_data(screens):
    samples = anndata.read_h5ad(screens / "worm_rnai.h5ad")
    stated = dotears.estimate_effects(samples, batch_key="library", units="samples")
    pd.testing.assert_frame_equal(dotears.estimate_effects(samples).z_scores(), stated.z_scores())
    samples.obs = samples.obs.rename(columns={"library": "x"}).assign(
        x=lambda obs: "q" + obs["x"].cat.codes.astype(str)
    )
    pd.testing.assert_frame_equal(dotears.estimate_effects(samples).z_scores(), stated.z_scores())


def test_a_consequence_of_the_perturbations_is_not_adjusted_for(papalexi, papalexi_effects):
    cells = anndata.read_h5ad(papalexi)
    share = np.ravel(cells[:, ["STAT1", "UBE2L6", "PSMB9"]].X.sum(axis=1) / cells.X.sum(axis=1))
    cells.obs["x"] = np.where(share < np.quantile(share, 0.25), "a", "b")
    pd.testing.assert_frame_equal(dotears.estimate_effects(cells).values, papalexi_effects.values)


def test_one_doublet_changes_next_to_nothing(papalexi, papalexi_effects):
    cells = anndata.read_h5ad(papalexi)
    cells.obs = cells.obs.astype(object)
    cells.obs.loc[cells.obs["gene"].eq("STAT1").idxmax(), "gene"] = "STAT1+JAK2"
    moved = (dotears.estimate_effects(cells).z_scores() - papalexi_effects.z_scores()).abs()
    assert moved.drop("STAT1").max(axis=None) < 0.01
    assert moved.loc["STAT1"].max() < 0.25  # the cell itself is left out, with its counts


def test_the_share_of_escaping_cells(papalexi_effects):
    errors = benchmark.escape_errors(0)
    assert len(errors) >= 10 and errors.abs().max() < 0.1
    escaped = papalexi_effects.guides.query("perturbation == 'IFNGR1'")["escaped"]
    assert escaped.idxmax() == "IFNGR1g2" and escaped.max() == pytest.approx(0.47, abs=0.1)


def test_the_effect_in_responding_cells_undoes_the_mixture(papalexi_effects):
    assert in_responding_cells(np.log2(0.3 + 0.7 * np.array([0.25, 3])), 0.3) == pytest.approx(
        np.log2([0.25, 3])
    )
    stretched = papalexi_effects.in_responding_cells()
    pd.testing.assert_frame_equal(stretched.z_scores(), papalexi_effects.z_scores(), atol=1e-3)


def test_few_cells_are_no_failure_and_lost_cells_are_reported(papalexi_effects, screens):
    assert papalexi_effects.perturbations.at["SPI1", "outcome"] == "too few cells to tell"
    table = dotears.estimate_effects(screens / "ishikawa2023.h5ad").perturbations
    assert set(table.index[table["depleted"]]) == {"MYC", "POU5F1"}
    assert table.at["MYC", "abundance_change"] < -1

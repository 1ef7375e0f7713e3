import logging

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import dotears
from dotears import InputError
from dotears.core.square import CONTROL


def named(screen, pattern, control=None, key="perturbation"):
    """Replace all labels but the batches by guides' names of this pattern."""

    def name(guide):
        gene, _, number = guide.rpartition("g")
        parts = {
            "gene": gene,
            "n": int(number),
            "letter": "ABCDEFGHIJK"[int(number)],
            "id": sum(map(ord, guide)),
        }
        return (control if control and gene == "NT" else pattern).format(**parts)

    names = screen.obs["guide"].astype("category").map(name)
    return ad.AnnData(
        screen.X, obs=pd.DataFrame({key: names, "replicate": screen.obs["replicate"]}), var=screen.var
    )


@pytest.mark.parametrize(
    ("pattern", "control"),
    [
        ("{gene}g{n}", None),
        ("{gene}-{n}", "Non-Targeting-{n}"),
        ("{gene}_pDS{id}", "63(mod)_pBA580"),
        ("Tcrlibrary_{gene}_{n}", "CTRL00{id}"),
        ("{gene}_NegCtrl0__{gene}_NegCtrl0", "NegCtrl10_NegCtrl0__NegCtrl10_NegCtrl0"),
    ],
)
def test_labels_that_name_guides_give_the_clean_network(screen, assert_clean, targets_of, pattern, control):
    data = named(screen, pattern, control)
    assert_clean(data)
    assert targets_of(data) == screen.obs["gene"].tolist()


@pytest.mark.parametrize(
    ("pattern", "control"),
    [
        ("sg{gene}_{n}", "sgNT_{n}"),
        ("sg{n}_{gene}", None),
        ("{gene}.{n}", "NTC.{n}"),
        ("{gene}+{id}", "scrambled"),
        ("{gene}G{n}", "safe-targeting_{n}"),
        ("sh{gene}", "shCtrl"),
        ("{gene} sgRNA{n}", "non-targeting sgRNA{n}"),
        ("{gene}_sg{n}", "NO_SITE_{n}"),
        ("{gene}-{letter}", "control-{letter}"),
        ("{gene}_{n}", "NT{n}"),
        ("PSMB9_lib_{gene}_{n}", None),
        ("NegCtrl{n}_{gene}__NegCtrl{n}_{gene}", "NegCtrl10_NegCtrl0"),
        ("{id}_{gene}_P1P2_ENSG0000{id}", "{id}_non-targeting_non-targeting_non-targeting"),
        ("{gene}_+_{id}.23-P1P2|{gene}_-_{id}{n}.23-P1P2", "non-targeting_{n}|non-targeting_1{n}"),
        ("CROPseq_dCas9_DS_{gene}_+_{id}.23-P1P2", "CROPseq_dCas9_DS_non-targeting_000{n}"),
    ],
)
def test_other_spellings_of_guides_give_the_same_targets(screen, targets_of, pattern, control):
    assert targets_of(named(screen[:3000], pattern, control)) == screen.obs["gene"][:3000].tolist()


def test_the_guides_are_kept_and_the_rule_is_told(screen, labels_of, caplog):
    with caplog.at_level(logging.INFO):
        found = labels_of(named(screen, "{gene}g{n}"))
    aims = dict(zip(found.guides.names, found.guides.perturbation, strict=True))
    assert len(aims) == 107 and aims["NTg7"] == CONTROL and found.perturbations[aims["IRF1g4"]] == "IRF1"
    assert "CMTM6g1 targets CMTM6" in caplog.text and "`guide_library`" in caplog.text


def test_hyphens_in_symbols_and_neighbouring_genes_survive_the_rule(screen, labels_of):
    symbols = {"IRF1": "NKX2-1", "IRF7": "STAT1-AS1", "CAV1": "HLA-A", "MYC": "STAT1_enh2", "JAK2": "MT-CO1"}
    screen.obs["guide"] = screen.obs["guide"].str.replace(
        r"^\w+(?=g)", lambda found: symbols.get(found[0], found[0]), regex=True
    )
    screen.var_names = [symbols.get(name, name) for name in screen.var_names]
    expected = set(screen.obs["gene"].replace(symbols)) - {"non-targeting"}
    assert set(labels_of(named(screen, "{gene}-{n}")).perturbations) == expected


@pytest.mark.parametrize("control", ["AAVS1_pX580", "AAVS1", "aavs1"])
def test_any_guide_or_target_can_be_named_as_the_control(screen, assert_clean, control):
    data = named(screen, "{gene}_pDS{id}", "AAVS1_pX580" if "_" in control else "AAVS1_pDS{id}")
    with pytest.raises(InputError, match="`control`.*AAVS1"):
        dotears.fit(data)
    assert_clean(data, control=control)


@pytest.mark.parametrize(
    ("label", "control"),
    [(None, "missing"), ("", ""), ("nan", np.nan), (None, "NA"), ("unassigned", "unassigned")],
)
def test_cells_without_a_label_can_be_named_as_the_controls(screen, assert_clean, label, control):
    labels = screen.obs["gene"].where(screen.obs["gene"] != "non-targeting", label)
    screen.obs = screen.obs[["replicate"]].assign(target=labels)
    with pytest.raises(
        InputError,
        match="`control`"
        if label == "unassigned"
        else "2,386 cells without a label, set `control` to missing",
    ):
        dotears.fit(screen)
    assert_clean(screen, control=control)


@pytest.mark.parametrize("keeps_gene", [False, True])
def test_mixscapes_escaped_cells_stay_unless_they_are_dropped(
    screen, assert_clean, labels_of, caplog, keeps_gene
):
    is_control = screen.obs["gene"] == "non-targeting"
    escaped = ~is_control & (np.arange(screen.n_obs) % 4 == 0)
    classes = np.where(is_control, "NT", screen.obs["gene"] + np.where(escaped, " NP", " KO"))
    screen.obs = screen.obs[["replicate", "gene"][: 1 + keeps_gene]].assign(mixscape_class=classes)
    assert_clean(screen)
    assert f"{escaped.sum():,} cells that Mixscape calls not perturbed (NP) stay" in caplog.text
    found = labels_of(screen, escaped="drop")
    assert len(found.perturbations) == 25
    np.testing.assert_array_equal(found.multiplicity, ~is_control & ~escaped)


def test_a_knockout_and_an_activation_of_one_gene_stay_apart(screen, labels_of):
    kinds = np.where(np.arange(screen.n_obs) % 2, "_KO", "_OE")
    screen.obs = screen.obs[[]].assign(
        gene=(screen.obs["gene"] + kinds).where(screen.obs["gene"] != "non-targeting", "NT")
    )
    assert {"STAT1_KO", "STAT1_OE"} <= set(labels_of(screen).perturbations)


@pytest.mark.parametrize(
    "write",
    [
        lambda table: table.to_csv(index=False),
        lambda table: table.to_csv(index=False, header=False, sep="\t"),
        lambda table: "Library 3\n\n" + table.iloc[::-1, ::-1].to_csv(sep=";").replace("v", "V"),
    ],
)
def test_a_guide_library_serves_where_no_rule_does(screen, targets_of, tmp_path, write):
    numbers = "v" + pd.Series(pd.factorize(screen.obs["guide"])[0], index=screen.obs_names).astype(str)
    table = pd.DataFrame(
        {"sgRNA": numbers, "Gene symbol": screen.obs["gene"], "sequence": "ACGT"}
    ).drop_duplicates()
    (tmp_path / "library.csv").write_text(write(table))
    expected, screen.obs = screen.obs["gene"].tolist(), pd.DataFrame({"guide_id": numbers})
    with pytest.raises(InputError, match="`guide_library`"):
        dotears.fit(screen)
    assert targets_of(screen, guide_library=tmp_path / "library.csv") == expected


def test_the_notes_name_a_library_without_its_folder(screen, labels_of, tmp_path, caplog):
    screen.obs[["guide", "gene"]].drop_duplicates().to_csv(tmp_path / "library.csv", index=False)
    with caplog.at_level("INFO", "dotears"):
        labels_of(screen, guide_library=tmp_path / "library.csv")
    assert "taken from library.csv" in caplog.text and str(tmp_path) not in caplog.text


def test_guides_that_the_library_lacks_are_named_and_left_out(screen, labels_of, tmp_path, caplog):
    table = screen.obs[["guide", "gene"]].drop_duplicates()
    table[table["guide"] != "STAT1g2"].to_csv(tmp_path / "library.csv", index=False)
    found = labels_of(screen, guide_library=tmp_path / "library.csv")
    assert (
        np.count_nonzero(~found.is_control & (found.multiplicity == 0)) == 99
        and "left out: STAT1g2" in caplog.text
    )


@pytest.mark.parametrize("joiner", ["|", "+", ", ", ";", "_"])
def test_a_cell_gets_all_its_guides_and_targets(screen, labels_of, targets_of, joiner):
    data = named(screen[:3000], "{gene}g{n}", key="guide")
    pairs = [("STAT1g1", "IRF1g2"), ("STAT1g1", "STAT1g3"), ("NTg1", "JAK2g1"), ("NTg1", "NTg2")]
    data.obs["guide"] = [*map(joiner.join, pairs), *data.obs["guide"][4:]]
    assert targets_of(data)[:4] == ["IRF1+STAT1", "STAT1", "JAK2", "non-targeting"]
    if joiner != "_":
        guides = labels_of(data).guides
        assert {guides.names[number] for number in guides.assignment[[0]].indices} == set(pairs[0])


def test_a_cell_labelled_multiple_gets_the_targets_of_its_guides(screen, targets_of):
    screen.obs.iloc[:3, :2] = [
        ["multiple", "STAT1g1|IRF1g2"],
        ["multi_sgRNA", "multi_sgRNA"],
        ["unassigned", ""],
    ]
    assert targets_of(screen)[:3] == ["IRF1+STAT1", "", ""]


def test_guides_numbered_within_their_targets_are_told_apart(screen, labels_of):
    screen.obs["guide"] = screen.obs["guide"].str.extract(r"(g\d+)$")[0]
    assert len(labels_of(screen).guides.names) == 107


@pytest.mark.parametrize("columns", [["gene", "guide", "replicate"], ["guide", "replicate"]])
def test_a_screen_without_a_measured_target_has_effects_but_no_square_network(screen, labels_of, columns):
    data = screen[:, ~screen.var_names.isin(screen.obs["gene"])].copy()
    data.obs = data.obs[columns]
    found = labels_of(data)
    assert len(found.perturbations) == 25 and (found.target_columns < 0).all()
    assert len(found.guides.names) == 107 and len(set(found.batch)) == 3
    with pytest.raises(InputError, match="`method` to posterior.*dotears effects"):
        dotears.fit(data, method="dotears")
    assert dotears.estimate_effects(data).values.loc["IFNGR1", "PSMB9"] < -0.5


def test_a_screen_of_high_multiplicity_needs_no_controls(screen, labels_of):
    data = screen[screen.obs["gene"] != "non-targeting"][::6].copy()
    data.obs = data.obs[["replicate"]].assign(guide=data.obs["guide"] + "|" + np.roll(data.obs["guide"], 1))
    found = labels_of(data)
    assert not found.is_control.any() and np.median(found.multiplicity) == 2 and len(set(found.batch)) == 3


def test_the_real_guide_names_give_the_real_targets(shared, labels_of):
    data = ad.read_h5ad(shared("screens/schraivogel2020.h5ad"))
    expected = labels_of(data)
    del data.obs["target"]
    found = labels_of(data)
    assert len(expected.perturbations) == 14 and found.perturbations == expected.perturbations
    assert (found.assignment != expected.assignment).nnz == 0 and found.is_control.sum() == 7760


def test_all_genes_are_all_the_usable_ones(screen, assert_clean):
    assert_clean(screen, genes="all")


@pytest.mark.parametrize("typed", ["{},5", "1 00{}", "{}%"])
def test_a_covariate_of_a_cell_table_is_a_number_or_refused(screen, labels_of, tmp_path, typed):
    screen, path = screen[:600], tmp_path / "cells.csv"
    numbers = np.arange(600) % 7
    pd.DataFrame({"age": numbers + 0.5}, index=screen.obs_names).to_csv(path, index_label="cell")
    assert labels_of(screen, cell_table=path, covariates="age").covariates["age"].tolist() == list(
        numbers + 0.5
    )
    pd.DataFrame({"age": map(typed.format, numbers)}, index=screen.obs_names).to_csv(
        path, sep=";", index_label="cell"
    )
    with pytest.raises(InputError, match="'age'.*Write them as"):
        labels_of(screen, cell_table=path, covariates="age")


def _marson(obs, var):
    ids = {
        name: f"ENSG{number:011d}" for number, name in enumerate([*var.index, *obs["gene"].unique()][::-1])
    }
    var["gene_ids"] = var.index.map(ids)
    genes = obs["gene"].replace("non-targeting", "NTC")
    guides = genes + "-" + obs["guide"].str.extract(r"(\d+)$")[0]
    kinds = np.where(genes == "NTC", "non-targeting", "targeting")
    columns = {"perturbed_gene_name": genes, "perturbed_gene_id": genes.replace(ids), "guide_id": guides}
    return columns | {"guide_type": kinds, "lane_id": obs["replicate"], "low_quality": False}


def _x_atlas(obs, var):
    genes = obs["gene"].replace("non-targeting", "Non-Targeting")
    guides = obs["guide"] + "_P1P2-1|" + obs["guide"] + "_P1P2-2"
    return {
        "sample": obs["replicate"],
        "gene_target": genes,
        "guide_target": guides,
        "pass_guide_filter": True,
    }


def _scperturb_datlinger(obs, var):
    is_control = obs["gene"] == "non-targeting"
    guides = ("Tcrlibrary_" + obs["guide"].str.replace("g", "_")).mask(is_control, "control")
    columns = {"perturbation": guides, "target": obs["gene"].mask(is_control), "replicate": obs["replicate"]}
    return columns | {"perturbation_type": "CRISPR", "nperts": 1 - is_control}


def _scperturb_papalexi(obs, var):
    guides = obs["guide"].mask(obs["gene"] == "non-targeting", "control")
    return {"hto": obs["replicate"] + "-tx", "guide_id": obs["guide"], "perturbation": guides}


@pytest.mark.parametrize("columns", [_marson, _x_atlas, _scperturb_datlinger, _scperturb_papalexi])
def test_the_columns_of_public_collections_need_no_options(screen, assert_clean, caplog, columns):
    screen.obs = pd.DataFrame(columns(screen.obs, screen.var))
    assert_clean(screen)
    assert not caplog.text


@pytest.mark.parametrize("columns", [["gene", "guide"], ["guide"]])
def test_a_single_unmeasured_target_is_not_taken_for_its_guides(screen, labels_of, columns):
    data = screen[screen.obs["gene"].isin(["non-targeting", "IFNGR1"])].copy()
    data.obs = data.obs[columns].assign(condition=np.resize(["control", "treated"], data.n_obs))
    assert labels_of(data).perturbations == ("IFNGR1",)


@pytest.mark.parametrize("control_guides", [["NT_1", "NT_2"], ["m", "n"]])
def test_a_single_target_is_kept_where_its_guides_do_not_name_it(screen, labels_of, control_guides):
    data = screen[screen.obs["gene"].isin(["non-targeting", "IFNGR1"])].copy()
    own = ["chr6:101", "chr6:350", "chr6:702", "chr6:990"]
    guides = np.where(
        data.obs["gene"] == "IFNGR1", *(np.resize(g, data.n_obs) for g in (own, control_guides))
    )
    data.obs = data.obs[["gene"]].assign(guide=guides)
    found = labels_of(data)
    assert found.perturbations == ("IFNGR1",) and set(found.guides.names) == {*own, *control_guides}


def test_a_column_that_only_marks_the_perturbed_cells_is_no_target(screen, labels_of):
    places = ["chr1:101", "chr2:350", "chr3:702", "chr4:990"]
    is_control = screen.obs["gene"] == "non-targeting"
    screen.obs = screen.obs[[]].assign(
        perturbation=np.where(is_control, "control", "targeting"),
        guide=np.where(is_control, "NT_1", np.resize(places, screen.n_obs)),
    )
    assert labels_of(screen).perturbations == tuple(places)

"""Files as tools write them, each of which could be misread in silence."""

import gzip

import anndata
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import dotears
from dotears.evidence.edge_lists import reference_links
from dotears.io.export import write_effects


@pytest.fixture(scope="module")
def cases(shared):
    return shared("cases")


@pytest.fixture
def clean(cases):
    return anndata.read_h5ad(cases / "clean.h5ad")


def assert_clean(effects, tolerance=0.05, n_perturbations=9):
    known = [effects.values.at["STAT1", "UBE2L6"], effects.values.at["JAK2", "STAT1"]]
    assert known == pytest.approx([-2.06, -1.10], abs=tolerance)
    assert len(effects.values) == n_perturbations


@pytest.mark.parametrize(
    "name", ["clean.h5ad", "placeholder_targets", "guides_as_genes.h5ad", "cell_ranger_10/outs"]
)
def test_cells(cases, name):
    effects = dotears.estimate_effects(cases / name)
    assert_clean(effects)
    assert effects.guides is None or not effects.guides["flag"].eq("disagrees").any()


def test_cells_without_a_call_are_not_pooled_with_true_controls(cases):
    assert_clean(dotears.estimate_effects(cases / "uncalled_as_control.h5ad"), 0.1)


def test_a_table_of_cells_is_joined_on_barcodes(cases):
    calls = cases / "counts_headed_gene_calls.csv.gz"
    assert_clean(dotears.estimate_effects(cases / "counts_headed_gene.csv.gz", cell_table=calls))


def test_enhancers_stay_apart_from_their_promoter(cases):
    values = dotears.estimate_effects(cases / "enhancer_guides.h5ad").values
    assert values.at["STAT1", "UBE2L6"] == pytest.approx(-2.06, abs=0.05)
    assert values.loc[["STAT1-e2", "e-JAK2"], "UBE2L6"].abs().max() < 0.3
    assert not values.index.str.startswith("safe").any()


@pytest.mark.parametrize(
    "name",
    ["transcriptome_analysis.csv.gz", "DE_stats.h5ad", "sceptre_per_guide.csv.gz", "igvf_trans.tsv.gz"],
)
def test_tables(cases, name):
    assert_clean(dotears.read_effects(cases / name), 0.1)


def test_the_fold_change_of_a_gene_without_counts_is_unknown(cases):
    effects = dotears.read_effects(cases / "scanpy_t_test.csv.gz")
    assert effects.values.where(np.isfinite(effects.errors)).min(axis=None) > -10


def test_rounded_p_values_are_not_certain(cases):
    edges = dotears.fit(dotears.read_effects(cases / "rounded_p_values.csv.gz")).edges(min_probability=0.9)
    assert edges[["source", "target"]].to_numpy().tolist() == [["G3", "G100"]]


def test_a_table_whose_small_effects_were_zeroed_is_refused(cases):
    with pytest.raises(dotears.InputError, match="0"):
        dotears.read_effects(cases / "small_effects_zeroed.csv.gz")


def test_complexes_without_a_header(cases):
    assert len(reference_links(cases / "complexes.tsv", ["STAT1", "STAT2", "JAK2", "IFNGR2"]).pairs) == 2


def test_parses_folder(clean, tmp_path):
    io.mmwrite(tmp_path / "count_matrix.mtx", sparse.coo_array(clean.X).astype(int))
    genes = pd.DataFrame(
        {"gene_id": [f"ENSG{n:011}" for n in range(clean.n_vars)], "gene_name": clean.var_names}
    )
    genes.assign(genome="hg38").to_csv(tmp_path / "all_genes.csv", index=False)
    clean.obs.rename_axis("bc_wells").to_csv(tmp_path / "cell_metadata.csv")
    assert_clean(dotears.estimate_effects(tmp_path))


def test_guides_whose_target_is_ignore_are_left_out(clean, tmp_path):
    targets = clean.obs.pop("gene").astype(str)
    clean.obs["guide"] = targets + "_g1"
    names = pd.Series(targets.unique())
    marked = names.replace({"CMTM6": "Ignore", "non-targeting": "Non-Targeting"})
    library = pd.DataFrame({"id": names + "_g1", "target_gene_id": marked, "target_gene_name": marked})
    library.to_csv(tmp_path / "reference.csv", index=False)
    assert_clean(dotears.estimate_effects(clean, guide_library=tmp_path / "reference.csv"), n_perturbations=8)


def test_a_target_that_lacks_its_hyphen_is_matched_or_hinted_at(clean, caplog):
    clean.var_names = clean.var_names.str.replace("CMTM6", "HLA-DQB1")
    clean.obs = clean.obs[["gene"]].astype(str).replace("CMTM6", "HLADQB1")
    with caplog.at_level("INFO", "dotears"):
        effects = dotears.estimate_effects(clean)
    assert "HLA-DQB1" in effects.values.index or "HLA-DQB1" in caplog.text


def test_a_zarr_store_that_lacks_a_chunk_of_its_labels_is_refused(clean, tmp_path):
    clean.write_zarr(store := tmp_path / "screen.zarr")
    assert_clean(dotears.estimate_effects(store))
    files = (store / "obs/gene/codes").rglob("*")
    next(file for file in files if file.name.isdecimal() and file.is_file()).unlink()
    with pytest.raises(dotears.InputError, match="chunk"):
        dotears.estimate_effects(store)


@pytest.fixture
def matrix():
    values = np.random.default_rng(0).normal(0, 0.1, (12, 30))
    names = pd.Index(["#7", "B\x01", *(f"P{n}" for n in range(10))], name="perturbation")
    return pd.DataFrame(values, names, [f"G{n}" for n in range(30)])


def test_a_workbook_reads_as_its_csv_does(matrix, tmp_path):
    matrix.iloc[2:].to_excel(tmp_path / "table.xlsx")
    read = dotears.read_effects(tmp_path / "table.xlsx").values
    pd.testing.assert_frame_equal(read, matrix.iloc[2:], check_names=False, check_dtype=False)


def test_odd_names_survive_our_own_files(matrix, tmp_path):
    write_effects(dotears.Effects(matrix), tmp_path / "effects.csv")
    assert "#7" in dotears.read_effects(tmp_path / "effects.csv").values.index
    dotears.Network(matrix, pd.Series(-1.0, matrix.index)).to_graphml(tmp_path / "network.graphml")
    assert nx.read_graphml(tmp_path / "network.graphml").number_of_edges() == matrix.size


def test_replicate_rows_of_a_matrix_are_averaged_or_named(matrix, tmp_path):
    pd.concat([matrix.iloc[2:]] * 3).to_csv(tmp_path / "table.csv")
    with pytest.raises(dotears.InputError, match="replicate"):
        dotears.read_effects(tmp_path / "table.csv")


def test_prestos_difference_of_means_is_not_called_log2(matrix, tmp_path):
    table = (
        matrix.iloc[2:].rename_axis(index="group", columns="feature").stack().rename("logFC").reset_index()
    )
    table = table.assign(
        avgExpr=1.0, statistic=100, auc=0.5, pval=np.linspace(0.01, 1, len(table)), pct_in=50
    )
    table.assign(padj=1.0, pct_out=50).to_csv(tmp_path / "presto.csv", index=False)
    assert "log2" not in dotears.read_effects(tmp_path / "presto.csv").unit


def test_input_past_a_limit_is_refused(clean, matrix, tmp_path):
    (tmp_path / "rows.csv.gz").write_bytes(gzip.compress(b"cell,gene\n" + b"a,b\n" * 25_000_000, 1))
    with pytest.raises(dotears.InputError, match="limit"):
        dotears.estimate_effects(clean, cell_table=tmp_path / "rows.csv.gz", max_memory_gb=1)
    (tmp_path / "line.csv.gz").write_bytes(gzip.compress(b"a," * 20_000_000, 1))
    with pytest.raises(dotears.InputError, match="limit"):
        dotears.read_effects(tmp_path / "line.csv.gz")
    matrix.rename({"P0": "P" * 200_000}).to_csv(tmp_path / "name.csv")
    with pytest.raises(dotears.InputError, match="limit"):
        dotears.read_effects(tmp_path / "name.csv")


@pytest.mark.parametrize("read", [dotears.read_effects, dotears.estimate_effects])
def test_a_nul_byte_in_a_path_gets_a_message(read):
    with pytest.raises(dotears.InputError, match="NUL"):
        read("screen\0.h5ad")


@pytest.mark.parametrize(("rule", "kept"), [("proteins", {"RPS6KB1"}), ("prefix", set())])
def test_a_kinase_is_no_ribosomal_protein(small_screen, rule, kept):
    names = {"RPS6KB1", "RPL30", "RPS4X"}
    network = dotears.fit(small_screen(first_names=sorted(names)), method="dotears", ribosomal=rule)
    assert names & set(network.genes) == kept

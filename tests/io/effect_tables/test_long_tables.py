import doctest

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dotears import Effects, InputError
from dotears.io.effect_tables import read_effects, writing
from dotears.io.export import EFFECTS_ENDINGS, check_output, write_effects

# Each tool's headings, and what they hold.
TOOLS = {
    "DESeq2": "perturbation=A gene=B baseMean=other log2FoldChange=D lfcSE=se stat=z pvalue=p padj=other",
    "DESeq2's contrast": "row=B log2FoldChange=D lfcSE=se contrast=versus",
    "controls first": "gene=B logFC=minus PValue=p comparison=reversed",
    "edgeR": "genes=B logFC=D logCPM=other F=squared PValue=p FDR=other target=A",
    "edgeR's statistic": "genes=B logFC=D LR=squared target=A",
    "limma's statistic": "gene=B logFC=D t=z B=other group=A",
    "pertpy": "variable=B log_fc=D logCPM=other F=squared p_value=p adj_p_value=other contrast=A",
    "pertpy's simple tests": "variable=B p_value=p log_fc=D comparison=versus adj_p_value=other",
    "sceptre": "response_id=B grna_target=A n_nonzero_trt=other p_value=p log_2_fold_change=D",
    "sceptre's ratios": "response_id=B grna_target=A p_value=other fold_change=ratio se_fold_change=ratio_se",
    "sceptre's left side": "response_id=B grna_target=A p_value=left log_2_fold_change=D",
    "edges": "source=A target=B log2FC=D SE=se",
    "ids beside symbols": "perturbation=A gene_id=id symbol=B log2FC=D SE=se",
    "ids as the genes": "perturbation=A gene=id gene_name=B log2FC=D SE=se",
}


@pytest.fixture
def tests(values, errors):
    table = pd.DataFrame({"D": values.stack(), "se": errors.stack()}).rename_axis(["A", "B"]).reset_index()
    z = table["D"] / table["se"]
    return table.assign(
        z=z,
        squared=z**2,
        p=2 * stats.norm.sf(z.abs()),
        left=stats.norm.cdf(z),
        minus=-table["D"],
        ratio=2 ** table["D"],
        ratio_se=table["se"] * np.log(2) * 2 ** table["D"],
        versus="condition_" + table["A"] + "_vs_NT",
        reversed="control vs " + table["A"],
        id=[f"ENSG{code:011}" for code in table["B"].factorize()[0]],
        other=0.5,
    )


def as_written(tests, columns):
    return pd.DataFrame({pair.split("=")[0]: tests[pair.split("=")[1]] for pair in columns.split()})


@pytest.mark.parametrize("tool", TOOLS)
def test_each_tools_table_gives_the_effects_and_their_errors(read, tests, values, errors, tool):
    effects = read(as_written(tests.sample(frac=1, random_state=0), TOOLS[tool]).to_csv())
    pd.testing.assert_frame_equal(effects.values, values, check_like=True)
    pd.testing.assert_frame_equal(effects.errors, errors, check_like=True, rtol=1e-3)
    assert effects.unit == "log2 fold change"


def test_pertpys_linear_model_is_not_called_a_fold_change(read, tests, errors):
    effects = read(as_written(tests, "variable=B p_value=other t_value=z sd=se log_fc=D contrast=A").to_csv())
    assert effects.errors.equals(errors) and effects.unit == "as given"


def test_p_values_at_their_ends_give_sane_errors(read):
    rows = [
        "A,G,0.4,0.0455",
        "B,G,-0.4,0.0455",
        "C,G,0,1",
        "D,G,0.001,0.3",
        "E,G,-9,0",
        "F,G,NA,NA",
        "F,H,1,NA",
    ]
    effects = read("\n".join(["perturbation,gene,logFC,PValue", *rows]))
    assert effects.errors["G"].tolist() == pytest.approx([0.2, 0.2, 0.2, 0.05, 0.2, np.inf], rel=0.01)
    assert np.isinf(effects.errors["H"]).all()


def test_a_missing_or_shared_symbol_gives_way_to_its_id(read, tests):
    tests["B"] = tests["B"].replace({"T": "NA", "F2": "PSMB9"})
    genes = list(read(as_written(tests, TOOLS["ids beside symbols"]).to_csv()).values)
    assert genes[3:8] == ["PSMB9", "HLA-A", "C1orf43", "ENSG00000000006", "ENSG00000000007"]


def test_row_names_serve_as_genes_unless_r_has_made_them_unique(read, tests, values):
    table = as_written(tests, "log2FoldChange=D perturbation=A").set_axis(list(tests["B"]))
    assert read(table.to_csv()).values.equals(values)
    with pytest.raises(InputError, match="Add a column `gene`"):
        read(table.set_axis([f"{gene}{row // 9 or ''}" for row, gene in enumerate(table.index)]).to_csv())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gene,log2FoldChange,lfcSE\nA,1,0.1\n", "with a column `perturbation`"),
        ("gene,logFC.A,logFC.B,PValue\nA,1,2,0.1\n", "no column of effects"),
        ("target,gene,cell_type,logFC\nA,B,T,1\nA,B,NK,2\n", "2 different rows for A on B.*'cell_type'"),
        ("target,gene,logFC,pvalue\nA,B,1,12.5\n", "not as logarithms"),
        ("target,gene,logFC,SE\nA,B,1,-1\n", "cannot be negative"),
        ("target,gene,logFC,logFC\nA,B,1,2\n", "two columns named"),
        ("gene,target,logFC\nA,B,1\nA,C,2\n", "Head that column `perturbation`"),
        ("contrast,gene,logFC\nA_vs_B,B,1\nA_vs_C,B,2\n", "several baselines"),
        ("target,gene,logFC\nA,B,1\nA,,2\n", "Line 3 .* nothing under 'gene'"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_heading_the_perturbed_column_settles_gene_against_target(read):
    assert read("perturbation,target,logFC\nA,B,1\nA,C,2\n").values.to_dict("index") == {
        "A": {"B": 1, "C": 2}
    }


@pytest.mark.parametrize("ending", EFFECTS_ENDINGS)
@pytest.mark.parametrize("has_errors", [True, False])
def test_our_own_files_read_back_whole(values, errors, tmp_path, ending, has_errors, monkeypatch):
    monkeypatch.setattr(writing, "_BLOCK_ROWS", 20)
    values.iloc[0, 3], values.iloc[3] = np.nan, np.nan
    names = {
        "index": {"HS2": "=1+1", "SEPT2": "STAT1_JAK2"},
        "columns": {"T": 'a,"b"', "F2": "NA", "PSMB9": "#1"},
    }
    values, errors = (table.rename(**names) / 3 for table in (values, errors))
    unit = "log2 fold change" if has_errors else "as given"
    saved = Effects(values, errors if has_errors else None, unit=unit, simulated=has_errors)
    (path,) = write_effects(saved, tmp_path / f"effects{ending}")
    loaded = read_effects(path)
    assert loaded.values.equals(saved.values) and loaded.errors.equals(saved.errors)
    assert (repr(loaded), loaded.unit) == (repr(saved), unit)
    assert ending == ".h5ad" or pd.read_csv(path)["perturbation"].iloc[-1] == "'=1+1"
    with pytest.raises(InputError, match="goes with a matrix"):
        read_effects(path, errors=path)
    with pytest.raises(InputError, match="would overwrite"):
        check_output(path, [str(path)], EFFECTS_ENDINGS)


def test_the_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder().find(read_effects, globs={"read_effects": read_effects})
    assert doctest.DocTestRunner().run(example).failed == 0

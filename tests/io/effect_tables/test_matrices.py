import gzip
import logging

import numpy as np
import pandas as pd
import pytest

from dotears import InputError
from dotears.io.effect_tables import read_effects, sheet

FORMS = {
    "pandas": lambda v: v.to_csv(),
    "R's short header": lambda v: v.to_csv(sep=" ", index_label=False, quoting=2),
    "row numbers": lambda v: v.rename_axis("target").reset_index().to_csv(),
    "German Excel": lambda v: "sep=;\r\n" + v.to_csv(sep=";", decimal=",", lineterminator=";\r\n"),
    "UTF-16": lambda v: v.to_csv(sep="\t").encode("utf-16"),
    "gzip with a mark": lambda v: gzip.compress(v.to_csv().encode("utf-8-sig"), mtime=0),
    "titles": lambda v: "My screen\n\nPlates,4\n# by me\n,Group,,,Other\n" + v.to_csv(),
    "units": lambda v: v.to_csv().replace("\n", "\n" + ",log2" * 9 + "\n", 1),
    "a row of totals": lambda v: v.to_csv() + "Total" + ",1" * 9 + "\n,,,,,,,,,\n",
    "a remark": lambda v: v.to_csv() + "#MYC" + ",1" * 9 + "\n",
    "a repeated header": lambda v: v[:2].to_csv() + v[2:].to_csv(),
    "notes and counts": lambda v: v.assign(note="seen, twice", n_cells=200).to_csv(),
    "names last": lambda v: v.assign(perturbation=v.index).to_csv(index=False),
    "spaces and true minus signs": lambda v: v.to_csv().replace(",-", ",\N{MINUS SIGN}").replace(",", " , "),
    "another case, and a date": lambda v: v.rename(index={"STAT1": "Stat1", "SEPT2": "2-Sep"}).to_csv(),
    "a date for a gene": lambda v: v.rename(columns={"SEPT2": "02-Sep"}).to_csv(),
    "GEARS": lambda v: v.rename(index="{}+ctrl".format).to_csv() + "ctrl" + ",0" * 9 + "\n",
    "a suffix": lambda v: v.rename(index="{}_KO".format).T.to_csv(),
    "genes in the rows": lambda v: v.T.rename_axis("gene").to_csv(),
}


@pytest.mark.parametrize("as_large", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_in_any_form(read, values, form, as_large, monkeypatch):
    content = FORMS[form](values)
    if as_large:
        monkeypatch.setattr(sheet, "_HEAD_BYTES", 250)
        monkeypatch.setattr(sheet, "_HEAD_LINES", 3)
    effects = read(content)
    pd.testing.assert_frame_equal(effects.values, values)
    assert effects.details["errors_estimated"]


@pytest.mark.parametrize("form", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "index_label": False}])
def test_a_large_matrix_takes_the_fast_way_to_the_same_numbers(read, form, caplog, monkeypatch):
    numbers = np.random.default_rng(0).normal(size=(60, 250))
    values = pd.DataFrame(np.where(numbers > 2, np.nan, numbers)).rename(
        index="G{}".format, columns="G{}".format
    )
    text = "A title\n\n" + values.to_csv(**form)
    with monkeypatch.context() as patch, caplog.at_level(logging.INFO):
        patch.delattr(sheet, "_read_as_text")
        pd.testing.assert_frame_equal(read(text).values, values, check_exact=True)
    with pytest.raises(InputError, match=r"Line 63 of .* cells, but the header \(line 3\) has 251"):
        read(text[:-300])


def test_errors_are_found_by_name_whichever_way_round(read, values, errors):
    for table in (
        errors,
        errors.iloc[::-1, ::-1].T,
        errors.rename(columns={"SEPT2": "2-Sep", "JAK2": "jak2"}),
    ):
        pd.testing.assert_frame_equal(read(values.to_csv(), table.to_csv()).errors, errors)
    with pytest.raises(InputError, match="errors.csv has no errors for HLA-A"):
        read(values.to_csv(), errors.drop(columns="HLA-A").to_csv())
    with pytest.raises(InputError, match="give errors second"):
        read(errors.to_csv(), values.to_csv())


@pytest.mark.parametrize("corner", ["gene", ""])
def test_a_square_matrix_of_genes_must_say_what_its_rows_are_and_both_cures_work(
    read, values, errors, corner
):
    square, spread = (table.loc[values.index[:3], values.index[:3]] for table in (values, errors))
    with pytest.raises(InputError, match="write `perturbation` if .* or `measured_gene` if"):
        read(square.to_csv(index_label=corner))
    for effects in (
        read(square.to_csv(index_label="perturbation"), spread.to_csv()),
        read(square.T.to_csv(index_label="measured_gene"), spread.T.to_csv()),
        read(square.to_csv(index_label="target"), spread.T.to_csv(index_label="measured_gene")),
    ):
        assert effects.values.equals(square) and effects.errors.equals(spread)


@pytest.mark.parametrize("name", ["A+B", "chr11:5280-5281", "non-targeting"])
def test_a_name_that_no_gene_has_shows_the_perturbations(read, values, name):
    tall = values.T.rename(index={"T": name})
    assert list(read(tall.to_csv()).values) == list(read(tall.T.to_csv()).values) == list(values.index)


@pytest.mark.parametrize(("kind", "n_rows"), [("singles", 104), ("doubles", 130)])
def test_normans_tables_read_the_same_when_transposed(shared, read, kind, n_rows, caplog):
    path = shared(f"tables/norman2019_{kind}.csv.gz")
    effects, expected = read_effects(path), pd.read_csv(path, index_col=0)
    assert effects.values.equals(expected) and effects.direction == "up" and not caplog.text
    assert effects.is_single.sum() == (n_rows if kind == "singles" else 0)
    assert read(expected.T.to_csv()).values.equals(expected) and "is transposed" in caplog.text


def test_entrez_ids_and_underscores_are_names(read):
    effects = read("perturbation,6772,3717,45537\n6772,-1.5,0.25,0.5\n3717,-0.5,-2.5,0.1\n")
    assert effects.values.loc["3717"].to_dict() == {"6772": -0.5, "3717": -2.5, "45537": 0.1}
    assert list(read("pert,A,B\nA,-1,0\nA_B,1,2\nA_x,0,1\n").values.index) == ["A", "A+B", "A_x"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pert,A,B\nA,-1,0.5\nB,about 1,2\nC,1,1\n", "Line 3 .* 'about 1' under 'A'"),
        ("pert,A,B\nA,(1.5),0.5\nB,(0.5),2\n", r"Line 2 .* '\(1.5\)'"),
        ("pert,A,B\nA,-1,0.5\nB,1\nC,1,1\n", "Line 3 .* has 2 cells"),
        ("pert;A;B\nA;-1.5;1,234\nB;1;2\n", "decimal points and decimal commas"),
        ("A,-1,0.5\nB,1,2.5\n", "no header"),
        ("A,B\n-1,0.5\n1,2\n", "no column of names"),
        ("pert,A,B,C,\nA,-1,0,0,0.5\nB,1,0,0,2\n", "numbers and no name"),
        ("pert,A,B\nA,-1,0.5\n,1,2\n", "Line 3 .* has no name"),
        ("pert,A,B\nA,-1,0.5\na,1,2\n", r"perturbation A more than once \(A, a\)"),
        ("pert,A,A\nA,-1,0.5\n", "gene A more than once"),
        ("pert,1-Mar,B\n1-Mar,-1,0.5\n", "turned into a date"),
        ("pert,MARCH1,B\n1-Mar,-1,0.5\n", "turned into a date"),
        ("pert,A,B\ncontrol,-1,0.5\n", "no perturbation"),
        ("x,y,score\nA,A,1\nA,B,-2\nB,A,1\nB,B,3\n", "looks like a long table"),
    ],
)
def test_a_matrix_that_could_be_misread_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)

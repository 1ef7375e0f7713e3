"""The files are made up, in the layouts of Ensembl, HGNC and NCBI."""

import gzip

import pandas as pd
import pytest

from dotears._support.errors import InputError
from dotears.evidence.annotation import AnnotationOptions, annotate

PLACES = [
    ("ENSG00000143674", "RP5-862P8.2", "1", 233_327_000, 233_385_000),
    ("ENSG00000133739", "LRRCC1", "8", 85_107_000, 85_146_000),
    ("ENSG00000133740", "E2F5", "8", 85_177_000, 85_217_000),
    ("ENSG00000136997", "MYC", "8", 127_735_000, 127_741_000),
    ("ENSG00000000001", "ELSEWHERE", "2", 85_107_000, 85_146_000),
]
GTF = "#!genome-build GRCh38.p5\n" + "".join(
    f'{chromosome}\tensembl\t{kind}\t{start}\t{end}\t.\t+\t.\tgene_id "{gene}"; gene_name "{name}";\n'
    for gene, name, chromosome, start, end in PLACES
    for kind in ("gene", "exon")
)
HGNC = (
    "hgnc_id\tsymbol\tname\talias_symbol\talias_name\tprev_symbol\tentrez_id\tensembl_gene_id\n"
    'HGNC:1\tMAP3K21\ta kinase\t"KIAA1804|MLK4|TWICE"\t\t\t1\tENSG00000143674\n'
    'HGNC:2\tLRRCC1\ta "repeat\t"MYC|TWICE"\t\t\t2\tENSG00000133739\n'
    "HGNC:3\tMYC\ta factor\t\t\tOLDMYC\t3\tENSG00000136997\n"
    "HGNC:4\tNEW1\tno id yet\tNEWER\t\t\t4\t\n"
)
NAMES = ["KIAA1804", "RP5-862P8.2", "LRRCC1", "E2F5", "MYC", "ELSEWHERE", "TWICE", "OLDMYC", "NEW1", "NEWER"]


def assert_right(annotation):
    assert annotation.same_gene("KIAA1804", "RP5-862P8.2")
    assert not annotation.same_gene("LRRCC1", "E2F5") and not annotation.same_gene("unknown", "other")
    others = ["E2F5", "MYC", "ELSEWHERE", "unknown"]
    assert [annotation.are_neighbours("LRRCC1", other) for other in others] == [True, False, False, None]


@pytest.fixture
def public(stand_in):
    stand_in.files = {"/genes.gtf.gz": gzip.compress(GTF.encode(), mtime=0), "/names.txt": HGNC.encode()}
    return AnnotationOptions("public", f"{stand_in.url}/genes.gtf.gz", f"{stand_in.url}/names.txt")


def test_the_public_files_are_fetched_once_and_no_request_holds_a_name(public, stand_in, tmp_path):
    for _ in range(2):
        annotation = annotate(NAMES, public, tmp_path)
        assert_right(annotation)
    assert annotation.unavailable is None and len(stand_in.requests) == 2
    assert not [name for name in NAMES if name in "".join(stand_in.requests)]
    assert annotation.same_gene("OLDMYC", "MYC") and annotation.same_gene("NEW1", "NEWER")
    # MYC is also an alias of LRRCC1, and TWICE is one of two genes.
    assert not annotation.same_gene("MYC", "LRRCC1") and "TWICE" not in annotation.gene_of


def test_the_aliases_of_ncbi_join_by_the_ensembl_id(public, stand_in, tmp_path):
    stand_in.files["/names.txt"] = (
        b"#tax_id\tGeneID\tSymbol\tLocusTag\tSynonyms\tdbXrefs\tchromosome\n"
        b"9606\t1\tMAP3K21\t-\tKIAA1804|MLK4\tHGNC:HGNC:1|Ensembl:ENSG00000143674\t1\n"
        b"9606\t2\tNEW1\t-\t-\tMIM:1\t8\n9606\t3\tNEWER\t-\t-\t-\t8\n"
    )
    annotation = annotate(NAMES, public, tmp_path)
    assert_right(annotation)
    assert not annotation.same_gene("NEW1", "NEWER")


def test_offline_the_screens_own_positions_still_count(tmp_path):
    var = pd.DataFrame(PLACES, columns=["id", "name", "chromosome", "start", "end"]).set_index("name")
    annotation = annotate(NAMES, AnnotationOptions(), tmp_path, var)
    assert "--offline" in annotation.unavailable
    assert annotation.are_neighbours("LRRCC1", "E2F5") and not annotation.are_neighbours("LRRCC1", "MYC")


def test_a_compact_genome_has_nearer_neighbours(tmp_path):
    var = pd.DataFrame({"chromosome": "I", "start": [0, 2000, 20_000]}, ["YAL001C", "YAL002W", "YAL009W"])
    annotation = annotate(var.index, AnnotationOptions("none"), tmp_path, var)
    assert [annotation.are_neighbours("YAL001C", other) for other in var.index[1:]] == [True, False]


@pytest.mark.parametrize(
    "heading",
    [
        "symbol;aliases;chromosome;start;end",
        "Gene name;Gene Synonym;Chromosome/scaffold name;Gene start (bp);Gene end (bp)",
    ],
)
def test_a_users_own_table(tmp_path, heading):
    rows = [f"{name};;chr{chromosome};{start:,};{end}" for _, name, chromosome, start, end in PLACES]
    rows[0] = rows[0].replace(";;", ";MLK4, KIAA1804;")
    (tmp_path / "genes.csv").write_text("\n".join([heading, *rows]))
    assert_right(annotate(NAMES, AnnotationOptions(tmp_path / "genes.csv"), tmp_path))


@pytest.mark.parametrize("text", [GTF, GTF.replace("\tgene\t", "\ttranscript\t")], ids=["genes", "exons"])
def test_a_users_own_gtf(tmp_path, text):
    (tmp_path / "genes.gtf").write_text(text)
    annotation = annotate([*NAMES, "ENSG00000133740.3"], AnnotationOptions(tmp_path / "genes.gtf"), tmp_path)
    assert annotation.are_neighbours("LRRCC1", "E2F5") and annotation.same_gene("E2F5", "ENSG00000133740.3")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", b"a,b\n1,2\n", "is no annotation"),
        ("a.csv", b"symbol,chromosome,start\nMYC,8,early\n", "'early' as a gene's start"),
        ("a.gtf", b"nothing\n", "no genes"),
        ("a.gtf.gz", gzip.compress(GTF.encode(), mtime=0)[:-20], "cannot be read"),
    ],
    ids=["columns", "number", "empty", "cut"],
)
def test_a_bad_file_of_ones_own_is_refused(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        annotate(NAMES, AnnotationOptions(tmp_path / name), tmp_path)

import logging

import pytest

from dotears._support.errors import InputError
from dotears.evidence.edge_lists import reference_links

GENES = ["STAT1", "JAK2", "SEPT2", "HLA-A", "TF", "MARCH1"]
DIRECTED = [["JAK2", "SEPT2"], ["STAT1", "JAK2"]]
UNDIRECTED = [["JAK2", "SEPT2"], ["JAK2", "STAT1"]]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "known.csv").write_text(text, encoding="utf-8")
        return reference_links(tmp_path / "known.csv", GENES)

    return read


@pytest.mark.parametrize(
    ("text", "directed"),
    [
        ("source,target\nSTAT1,JAK2\nJAK2,SEPT2\nJAK2,JAK2\nSTAT1,JAK2\nMYC,JAK2\n", True),
        ("\ufeffMy ChIP-seq\n\nTarget gene; TF ;q\n jak2 ;Stat1;0,1\n;;\n2-Sep;JAK2;0\n", True),
        ("gene\tregulator\nJAK2\tSTAT1\nMYC;SEPT2\tJAK2\n", True),
        ("source,target,source_genesymbol,target_genesymbol\nP1,P2,STAT1,JAK2\nP2,P3,JAK2,SEPT2\n", True),
        ("from,to,weight\nSTAT1,JAK2,-1\nJAK2,SEPT2,0.5\nSTAT1,HLA-A,0.0\n", True),
        ("Genes,,Result\nTF,target,score\nSTAT1,JAK2,1\nJAK2,SEPT2,2\nSTAT1,HLA-A,0.0E+00\n", True),
        ("gene1,gene2,source\nSTAT1,JAK2,HPRD\nJAK2,STAT1,HPRD\nSEPT2,JAK2,MINT\n", False),
        ("STAT1 pp JAK2\nJAK2 pp SEPT2\n", False),
        ("MYC\tMAX\t1\nSTAT1\tJAK2\t1\nJAK2\tSEPT2\t1\nSTAT1\tHLA-A\t0\n", False),
        ("complex_name\tsubunits_gene_name\nHLA-A\tSTAT1;MYC;JAK2\nHLA-A\tJAK2;SEPT2\n", False),
        ("subunits\nSTAT1;MYC;JAK2\nMYC;JAK2;SEPT2\n", False),
        ("complex,gene\na,STAT1\na,JAK2\nb,JAK2\nb,MYC\nb,SEPT2\nc,HLA-A\n", False),
        ("no member selected\tJUN FOS\nfirst complex\tSTAT1 JAK2 IRF9\nsecond\tJak2 Sept2\n", False),
        ("first complex\tMYC\tSTAT1\tIRF9\tJAK2\nsecond complex\tJAK2\tSEPT2\n", False),
        ("1;STAT1, JAK2\n2;JAK2, SEPT2\n", False),
    ],
)
def test_reads_the_same_links_from_every_form(read, text, directed):
    links = read(text)
    assert (links.name, links.directed, links.unavailable) == ("known", directed, None)
    assert links.pairs[["source", "target"]].to_numpy().tolist() == (DIRECTED if directed else UNDIRECTED)


def test_names_the_genes_that_the_list_lacks(read, caplog):
    with caplog.at_level(logging.INFO):
        read("a,b\nSTAT1,JAK2\nSEPT2,MYC\n")
    assert "HLA-A, MARCH1, TF, which count as unlinked" in caplog.text


@pytest.mark.parametrize(
    "text",
    ["a,b\n6772,3717\n", "STAT1\nJAK2\n", "TF,targets\nMYC,STAT1;JAK2\n", "a,b,label\nSTAT1,JAK2,no\n"],
)
def test_a_list_that_links_none_of_the_genes_is_unavailable(read, text):
    assert "links no two" in read(text).unavailable


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",STAT1,JAK2,SEPT2\nSTAT1,0,1,0\nJAK2,0,0,1\nSEPT2,0,0,0\n", "more than two columns"),
        ("a,b\nSTAT1,JAK2\nSTAT1,1-Mar\n", "known.csv.*1-Mar.*date"),
        ("MYC\tSTAT1 JAK2\nJUN\tJAK2 SEPT2\n", "a complex and its members, or a regulator"),
        ("", "empty"),
    ],
)
def test_what_cannot_be_read_one_way_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_complexes_without_a_header(shared):
    links = reference_links(shared("cases/complexes.tsv"), ["STAT1", "STAT2", "JAK2", "IFNGR2", "CMTM6"])
    assert links.pairs[["source", "target"]].to_numpy().tolist() == [["IFNGR2", "JAK2"], ["STAT1", "STAT2"]]

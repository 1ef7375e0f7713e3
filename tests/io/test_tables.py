import gzip

import pytest

from dotears._support.errors import InputError
from dotears.io.gene_lists import read_gene_list
from dotears.io.symbols import Symbols
from dotears.io.tables import read_table

GENES = ["STAT1", "HLA-A", "U91328.19"]
PAIRS = [["STAT1", "JAK2"], ["HLA-A", "NA"], ["JAK2", "a, b"]]


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "table"

    return write


@pytest.mark.parametrize(
    "content",
    [
        "STAT1\nHLA-A\nU91328.19",
        "\ufeff STAT1\u00a0\r\n\r\nHLA-A\r\nSTAT1\r\nU91328.19\r\n",
        "STAT1\rHLA-A\rU91328.19\r".encode("utf-16"),
        gzip.compress(b"0\nSTAT1\nHLA-A\nU91328.19\n", mtime=0),
        "Genes near JAK2 in this study\n\nGene symbol\nSTAT1\nHLA-A\nU91328.19\n",
        "Genes near JAK2, by hand\nSTAT1\nHLA-A\nU91328.19\n",
        "# JAK2\nSTAT1, HLA-A, U91328.19\n",
        "STAT1 HLA-A U91328.19\n",
        "gene,n\nSTAT1,1\nHLA-A,1\nU91328.19,1\nTotal,3\n",
        "STAT1,HLA-A\nU91328.19\n",
        "STAT1;HLA-A\nU91328.19;\n",
        '"","x"\n"1","STAT1"\n"2","HLA-A"\n"3","U91328.19"\n',
        "partner;Gene;note\nJAK2;STAT1;très\nJAK2;HLA-A;\nJAK2;U91328.19;x\n".encode("cp1252"),
        "1\tSTAT1\t0,5\n2\tHLA-A\t0,1\n3\tU91328.19\t0,3\n",
    ],
)
def test_a_gene_list_in_any_form(file, content):
    assert read_gene_list(file(content), [*GENES, "JAK2"]) == GENES


def test_unknown_names_stay_in_the_list_to_be_reported(file):
    assert read_gene_list(file("gene\nno such\nSTAT1\n2-Sep\nNOPE\n"), GENES) == [
        "no such",
        "STAT1",
        "2-Sep",
        "NOPE",
    ]


@pytest.mark.parametrize(
    "content",
    [
        'from,to\nSTAT1,JAK2\nHLA-A,NA\nJAK2,"a, b"\n',
        "Links;;\n;;\n;from;to\n;STAT1;JAK2\n;HLA-A;NA\n;from;to\n;JAK2;a, b\n",
        "sep=|\nfrom | to\nSTAT1 | JAK2\nHLA-A | NA\nJAK2 | a, b\n",
        "# made in May\nfrom\tto\t\nSTAT1\tJAK2\t\nHLA-A\tNA\t\nJAK2\ta, b\t\n",
        'from   to\n# a remark\n STAT1  JAK2\nHLA-A  NA\nJAK2   "a, b"\n',
    ],
)
@pytest.mark.parametrize("is_data", [None, lambda cells: "JAK2" in cells])
def test_a_table_in_any_form(file, content, is_data):
    table = read_table(file(content), is_data)
    assert list(table.columns) == ["from", "to"] and table.to_numpy().tolist() == PAIRS


def test_a_table_may_lack_a_header_or_mark_it_like_a_comment(file):
    table = read_table(file("My links\nSTAT1,JAK2\nHLA-A,NA\n"), lambda cells: "JAK2" in cells)
    assert table.to_dict("index") == {2: {"1": "STAT1", "2": "JAK2"}, 3: {"1": "HLA-A", "2": "NA"}}
    assert list(read_table(file("#node1\tnode2\nA\tB\n#C\tD\n")).index) == [2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\n \n", "is empty"),
        ("a,b\n", "no rows"),
        (b"PK\x03\x04", "Unpack it"),
        (b"\x89HDF\0\0\0\1abcdefgh", "not a text file"),
        ("a,b\n1,2\n1,2\n1,2,3\n", "Line 4"),
        ("a,a\n1,2\n", "two columns named 'a'"),
        ('a,b\n1,"2\n3,4\n5,6\n', "quotation mark"),
    ],
)
def test_a_broken_table_is_refused(file, content, cause):
    with pytest.raises(InputError, match=cause):
        read_table(file(content))


@pytest.mark.parametrize(
    "date",
    ["2-Sep", "02-sep-24", "Sep-02", "Sept 2", "2. Sep", "2024-09-02 00:00:00", "9/2/2024", "02.09.2024"],
)
def test_a_date_stands_for_its_symbol(date):
    assert Symbols(["STAT1", "SEPTIN2"]).find(date) == [1]
    assert Symbols(["STAT1"]).find(date) == []


@pytest.mark.parametrize("date", ["1-Mar", "3/9/2024", "45537"])
def test_an_ambiguous_date_is_refused(date):
    with pytest.raises(InputError, match="turned into a date"):
        Symbols(["MARCH1", "MARCH9", "SEPT3", "SEPT2"]).find(date)


def test_an_exact_name_comes_before_one_in_another_case():
    symbols = Symbols(["Dl", "dl"])
    assert symbols.find("dl") == [1] and symbols.find("DL") == [0, 1]


def test_a_single_column_beside_row_names_keeps_its_heading(tmp_path):
    (tmp_path / "table.csv").write_text(",age\ncell1,3\ncell2,4\n")
    table = read_table(tmp_path / "table.csv", is_data=lambda row: row[0].startswith("cell"))
    assert table["age"].tolist() == ["3", "4"]

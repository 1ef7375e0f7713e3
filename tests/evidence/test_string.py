import gzip
import json
import logging
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import pytest

from dotears._support.errors import InputError
from dotears.evidence.edge_lists import reference_links
from dotears.evidence.links import Links
from dotears.evidence.species import species_of
from dotears.evidence.string import api
from dotears.evidence.string.lookup import StringOptions, regulatory_links, string_links
from dotears.simulation.generators.example import write_example_links
from dotears.simulation.generators.linear import gene_names

NAMES = {"9606.P1": "STAT1", "9606.P2": "JAK2", "9606.P3": "H4C3", "9606.P4": "NAN", "9606.P5": "OTHER"}
OLD_SYMBOLS = {"HIST1H4C": "9606.P3"}
SCORES = {("9606.P1", "9606.P2"): 950, ("9606.P1", "9606.P3"): 160, ("9606.P2", "9606.P5"): 800}
GENES = ["STAT1", "JAK2", "HIST1H4C", "NAN", "MALAT1"]
PAIRS = [["HIST1H4C", "STAT1", 0.16], ["JAK2", "STAT1", 0.95]]
BULK = {
    "physical.links": "protein1 protein2 combined_score\n"
    + "".join(f"{a} {b} {score}\n{b} {a} {score}\n" for (a, b), score in SCORES.items()),
    "info": "#string_protein_id\tpreferred_name\tprotein_size\tannotation\n"
    + "".join(f'{protein}\t{name}\t100\t"Opens a quote\n' for protein, name in NAMES.items()),
    "aliases": "#string_protein_id\talias\tsource\n9606.P3\tHIST1H4C\tEnsembl_HGNC_prev_symbol\n"
    "9606.P5\tHIST1H4C\tKEGG_NAME_SYNONYM\n9606.P5\tSTAT1\tEnsembl_HGNC_prev_symbol\n"
    "9606.P1\tMALAT1\tKEGG_NAME\n9606.P1\tTWICE\tKEGG_NAME\n9606.P5\tTWICE\tKEGG_NAME\n",
}
REGULATORY = (
    "protein1 protein2 combined_score\n9606.P2 9606.P1 900\n9606.P1 9606.P3 700\n9606.P3 9606.P1 150\n"
)
DIRECTED = [["JAK2", "STAT1", 0.9], ["STAT1", "HIST1H4C", 0.7]]


class String(BaseHTTPRequestHandler):
    """The API and the bulk files, with STRING's defaults. `server.faults` answer the first calls."""

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        form = {name: values[0] for name, values in parse_qs(body).items()}
        assert form["species"] == "9606" and form["caller_identity"]
        asked = form["identifiers"].split("\r")
        if self.path == "/tsv/get_string_ids":
            known = {name: protein for protein, name in NAMES.items()} | OLD_SYMBOLS
            rows = [f"{name}\t0\t{known[name]}\t{NAMES[known[name]]}" for name in asked if name in known]
            if not rows:
                return self.answer(404, b"Error\tErrorMessage\nnot found\t<p>Sorry, STRING did not find it")
            rows.insert(
                0, "queryItem\t" * (form.get("echo_query") == "1") + "queryIndex\tstringId\tpreferredName"
            )
        else:
            assert form["network_type"] == "physical"
            rows = ["stringId_A\tstringId_B\tpreferredName_A\tpreferredName_B\tncbiTaxonId\tscore"] + [
                f"{a}\t{b}\t{NAMES[a]}\t{NAMES[b]}\t9606\t{score / 1000}"
                for (a, b), score in SCORES.items()
                if {a, b} <= set(asked) and score >= int(form.get("required_score", 400))
            ]
        return self.answer(200, "\n".join(rows).encode())

    def do_GET(self):
        version = self.server.version
        paths = {f"/protein.{kind}.{version}/9606.protein.{kind}.{version}.txt.gz": kind for kind in BULK}
        self.answer(200, gzip.compress(BULK[paths[self.path]].encode(), mtime=0))

    def answer(self, status, body):
        self.server.calls += 1
        status, body = (self.server.faults.pop(0) if self.server.faults else None) or (status, body)
        if status == "silence":
            return self.rfile.read()  # until the client hangs up
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        return self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, online):
    with ThreadingHTTPServer(("127.0.0.1", 0), String) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        server.calls, server.faults, server.version = 0, [], "v12.0"
        server.ask = lambda source, genes=GENES, **options: string_links(
            genes, StringOptions(source, api_url=url, bulk_url=url, pause=0, retries=1, **options), tmp_path
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def links_file(tmp_path):
    for kind, text in BULK.items():
        (tmp_path / f"9606.protein.{kind}.v12.0.txt").write_text(text)
    return tmp_path / "9606.protein.physical.links.v12.0.txt"


def local(path, genes=GENES):
    return string_links(genes, StringOptions(path), path.parent / "cache")


def assert_right(links):
    assert links.pairs.to_numpy().tolist() == PAIRS
    assert (links.unmapped, links.unavailable, links.simulated) == (("MALAT1",), None, False)


@pytest.mark.parametrize("source", ["api", "bulk"])
def test_maps_old_symbols_names_the_unmapped_and_asks_once(server, source, caplog):
    with caplog.at_level(logging.INFO):
        assert_right(server.ask(source))
    assert "MALAT1" in caplog.text
    calls = server.calls
    assert_right(server.ask(source, GENES[::-1]))
    assert server.calls == calls
    assert server.ask(source, [*GENES, "OTHER"]).pairs["score"].tolist() == [0.16, 0.8, 0.95]


def test_more_genes_than_a_call_takes_lose_no_link(server, monkeypatch):
    monkeypatch.setattr(api, "_GROUP", 1)
    assert_right(server.ask("api"))


def test_a_busy_server_is_asked_again(server):
    server.faults = [(503, b""), None, (429, b"")]
    assert_right(server.ask("api"))


@pytest.mark.parametrize(
    ("source", "faults", "cause"),
    [
        ("api", [(500, b"")] * 2, "HTTP 500"),
        (
            "api",
            [None, (400, b"Error\tErrorMessage\ninput too large\t<p>Try fewer</p>")],
            "too large Try fewer",
        ),
        ("api", [(200, b"<html>Maintenance</html>")], "not the expected table"),
        ("api", [None, (200, b"stringId_A\tstringId_B\tscore\n9606.P1")], "cut short"),
        ("api", [None, (200, b"stringId_A\tstringId_B\tscore\n9606.P1\t9606.P2\tnan")], "for a score"),
        ("api", [("silence", b"")] * 2, "in time"),
        ("bulk", [(404, b"")] * 2, "HTTP 404"),
        ("bulk", [(200, gzip.compress(BULK["physical.links"].encode(), mtime=0)[:-12])], "damaged"),
    ],
)
def test_a_failure_is_unavailable_with_its_cause_and_is_not_kept(server, source, faults, cause):
    server.faults = list(faults)
    assert cause in server.ask(source, timeout=0.05 if cause == "in time" else 10).unavailable
    assert_right(server.ask(source))


def test_an_empty_answer_means_no_links_and_is_asked_for_again(server):
    server.faults = [None, (200, b"")]
    links = server.ask("api")
    assert (len(links.pairs), links.unavailable, links.unmapped) == (0, None, ("MALAT1",))
    assert_right(server.ask("api"))


@pytest.mark.parametrize(("version", "path"), [(11.5, "v11.5"), (13, "v13.0"), ("v11.0b", "v11.0b")])
def test_another_version_has_its_own_files_and_address(server, version, path):
    server.ask("bulk")
    server.version, calls = path, server.calls
    assert_right(server.ask("bulk", version=version))
    assert server.calls == calls + 3
    assert f"//version-{path[1:].replace('.', '-')}.string-db" in StringOptions(version=version).address


def test_a_closed_port_is_unavailable(server):
    server.shutdown()
    server.server_close()
    assert "no connection" in server.ask("api").unavailable


def test_genes_that_string_does_not_know_are_not_zero_links(server):
    links = server.ask("api", ["X", "Y"])
    assert links.unmapped == ("X", "Y")
    assert "species" in links.unavailable


def test_a_damaged_cache_is_asked_again(server, tmp_path):
    server.ask("api")
    next(tmp_path.rglob("*.json")).write_text('{"format": 1, "na')
    assert_right(server.ask("api"))


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode(),
        lambda text: gzip.compress(text.encode(), mtime=0),
        lambda text: text.replace(" ", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("Links;;\n\n" + text.upper().replace(" ", " ; ") + ";;\n").encode("utf-8-sig"),
        lambda text: text.replace(" 950", " 0.95").replace(" 160", " 0.16").replace(" 800", " 0.8").encode(),
    ],
)
def test_a_local_file_reads_alike_however_it_was_saved(links_file, resave):
    links_file.write_bytes(resave(BULK["physical.links"]))
    assert_right(local(links_file))


def test_an_ambiguous_alias_borrows_no_links(links_file):
    assert local(links_file, ["JAK2", "H4C3", "TWICE", "HIST1H4C"]).unmapped == ("HIST1H4C", "TWICE")


def test_an_export_from_the_site_needs_no_other_file(tmp_path):
    (tmp_path / "export.tsv").write_text(
        "#node1\tnode2\tcoexpression\tcombined_score\nSTAT1\tJAK2\t0\t0.95\n"
    )
    links = local(tmp_path / "export.tsv")
    assert links.pairs.to_numpy().tolist() == PAIRS[1:]
    assert links.unmapped == ("HIST1H4C", "MALAT1", "NAN")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no header"),
        (b"a,b\nSTAT1,JAK2\n", "references"),
        (b"protein1 protein2 combined_score\n", "no links"),
        (b"protein1 protein2 combined_score\n10090.P1 10090.P2 950\n", "different species"),
        (b"protein1 protein2 combined_score\n9606.P1 9606.P2 high\n", "9606.P2 high"),
        (b"protein1 protein2 combined_score\n9606.P1 9606.P2 950\n9606.P1 96", "9606.P1 96"),
        (gzip.compress(BULK["physical.links"].encode(), mtime=0)[:-12], "cut short"),
    ],
)
def test_a_bad_local_file_is_refused_by_cause(links_file, content, cause):
    links_file.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        local(links_file)


@pytest.mark.parametrize(("lines", "less"), [(4, 0), (6, 0), (7, 2)])
def test_a_plain_file_that_is_cut_short_is_refused(links_file, lines, less):
    text = "".join(BULK["physical.links"].splitlines(keepends=True)[:lines])
    links_file.write_text(text[: len(text) - less])
    with pytest.raises(InputError, match="cut short"):
        local(links_file)


def test_a_directed_file_that_ends_before_its_last_proteins_is_refused(links_file):
    lines = [f"9606.P{a:03} 9606.P{(a * 7 + b) % 500:03} 900\n" for a in range(500) for b in range(3)]
    path = links_file.with_name("9606.protein.regulatory.links.v12.5.txt")
    path.write_text("".join([REGULATORY[:33], *lines]))
    assert regulatory_links(GENES, StringOptions(path), path.parent).unavailable is None
    path.write_text("".join([REGULATORY[:33], *lines[:700]]))
    with pytest.raises(InputError, match="cut short"):
        regulatory_links(GENES, StringOptions(path), path.parent)


def serve(stand_in, taxon):
    files = {f"{kind}.v12.0": text for kind, text in BULK.items()}
    for stem, text in (files | {"regulatory.links.v12.5": REGULATORY, "info.v12.5": BULK["info"]}).items():
        content = gzip.compress(text.replace("9606", str(taxon)).encode(), mtime=0)
        stand_in.files[f"/protein.{stem}/{taxon}.protein.{stem}.txt.gz"] = content
    return StringOptions(api_url=stand_in.url, bulk_url=stand_in.url)


def test_by_default_each_file_is_fetched_once_and_no_request_holds_a_name(stand_in, tmp_path, monkeypatch):
    options = serve(stand_in, 9606)
    assert_right(string_links(GENES, options, tmp_path))
    directed = regulatory_links(GENES, options, tmp_path)
    assert directed.directed and directed.pairs.to_numpy().tolist() == DIRECTED
    assert len(stand_in.requests) == len(stand_in.files)
    assert not [name for name in [*GENES, *NAMES] if name in "".join(stand_in.requests).upper()]
    monkeypatch.setenv("DOTEARS_OFFLINE", "1")
    assert len(string_links(["JAK2", "OTHER"], options, tmp_path).pairs) == 1


@pytest.mark.parametrize("source", ["api", "bulk"])
def test_offline_nothing_is_asked(stand_in, tmp_path, monkeypatch, source):
    monkeypatch.setenv("DOTEARS_OFFLINE", "1")
    options = StringOptions(source, api_url=stand_in.url, bulk_url=stand_in.url)
    assert "--offline" in string_links(GENES, options, tmp_path).unavailable
    assert not stand_in.requests


def test_mouse_symbols_get_the_files_of_the_mouse(stand_in, tmp_path):
    links = string_links(["Stat1", "Jak2"], serve(stand_in, 10090), tmp_path)
    assert (links.taxon, links.pairs.to_numpy().tolist()) == (10090, [["Jak2", "Stat1", 0.95]])


def test_mouse_symbols_match_no_human_file(links_file):
    export = links_file.with_name("export.tsv")
    export.write_text("#node1\tnode2\tcombined_score\nSTAT1\tJAK2\t0.95\n")
    for path in (links_file, export):
        links = local(path, ["Stat1", "Jak2"])
        assert links.pairs.empty and "files for 10090" in links.unavailable
        assert len(string_links(["Stat1", "Jak2"], StringOptions(path, 9606), path.parent).pairs) == 1


@pytest.mark.parametrize(
    ("names", "species"),
    [
        ("STAT1 JAK2 eGFP", "human"),
        ("Stat1 H2afz EGFP", "mouse"),
        ("ENSMUSG00000026104.3 ENSMUSG00000024789", "mouse"),
        ("Stat1 Jak2 RGD1304567", "rat"),
        ("GCN4 HAP2 RPL3 YOR028C", "yeast"),
        ("aip-1 T26C5.3 ZK6.11", "worm"),
        ("Act5C wg CG1234", "fly"),
        ("stat1a jak2b si:ch211-1a19.3", "zebrafish"),
        ("lacZ recA", None),
    ],
)
def test_the_names_show_the_species(names, species):
    assert getattr(species_of(names.split()), "name", None) == species


def test_the_regulatory_file_is_directed_wherever_it_is_given(links_file):
    path = links_file.with_name("9606.protein.regulatory.links.v12.5.txt")
    path.write_text(REGULATORY)
    for source in (path, links_file):
        assert (
            regulatory_links(GENES, StringOptions(source), path.parent).pairs.to_numpy().tolist() == DIRECTED
        )
        assert_right(local(source))
    as_reference = reference_links(path, GENES)
    assert as_reference.directed and as_reference.pairs.to_numpy().tolist() == DIRECTED
    links_file.unlink()
    assert "No file" in local(path).unavailable


def test_missing_files_are_named(links_file):
    with pytest.raises(InputError, match="no STRING links file"):
        local(links_file.with_name("typo.txt"))
    with pytest.raises(InputError, match="protein.info"):
        local(links_file.rename(links_file.with_name("10090.protein.links.txt")))


def test_the_example_is_labelled_and_survives_json(tmp_path):
    path = write_example_links(tmp_path)
    links = Links.from_json(json.loads(json.dumps(local(path, gene_names(200)[:30]).to_json())))
    assert links.simulated and not links.unmapped
    assert 2 * len(links.pairs) == len(path.read_text().splitlines()) - 1


@pytest.mark.parametrize(
    "options", [{"species": "human"}, {"timeout": 0}, {"source": 3}, {"api_url": "x"}, {"version": "../12"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=f"string.{next(iter(options))}"):
        StringOptions(**options)

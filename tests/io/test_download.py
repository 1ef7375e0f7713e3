import errno
import gzip
import hashlib
import logging
import os
import shutil
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from urllib3 import Retry

from dotears._support.errors import InputError
from dotears.io.download import transfer
from dotears.io.download.replogle import Published, fetch_screen

SIZE = 300_000
CONTENT = {number: np.random.default_rng(number).bytes(SIZE) for number in (1, 2)}
FILES = tuple(
    Published(name, number, SIZE, hashlib.md5(CONTENT[number]).hexdigest())
    for number, name in ((1, "raw.h5ad"), (2, "normalised.h5ad"))
)
PAGE = b"<!DOCTYPE html><html>Are you a robot?</html>"


class Figshare(BaseHTTPRequestHandler):
    """Redirects to a signed address that works once. `server.faults` names what each use of one meets."""

    def do_GET(self):
        server = self.server
        _, kind, number, *signature = self.path.split("/")
        if kind == "files":
            server.signature += 1
            return self.answer(302, b"", Location=f"/signed/{number}/{server.signature}")
        fault = server.faults.pop(0) if server.faults else server.always
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        server.starts.append(start)
        if signature != [str(server.signature)] or fault == "403":
            return self.answer(403, b"Request has expired")
        server.signature += 1
        if fault in ("202", "page", "unlabelled page", "empty"):
            labels = {"Content-Type": "text/html"} if fault == "page" else {}
            body = PAGE if "page" in fault else b""
            return self.answer(202 if fault == "202" else 200, body, sized=False, **labels)
        if fault == "silence":
            return self.rfile.read()  # until the client hangs up
        content = {"corrupt": bytes(SIZE), "other size": bytes(SIZE + 1)}.get(fault, CONTENT[int(number)])
        start = 0 if "no range" in fault else start + 10 * (fault == "wrong range")
        extent = {"Content-Range": f"bytes {start}-{len(content) - 1}/{len(content)}"} if start else {}
        sent = 100_000 if "drop" in fault else None
        return self.answer(206 if start else 200, content[start:], sent, "unsized" not in fault, **extent)

    def answer(self, status, body, sent=None, sized=True, **headers):
        self.send_response(status)
        for name, value in (headers | ({"Content-Length": len(body)} if sized else {})).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[:sent])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, online):
    with ThreadingHTTPServer(("127.0.0.1", 0), Figshare) as server:
        server.signature, server.faults, server.always, server.starts = 0, [], "", []
        server.handle_error = lambda *_: None  # the client hangs up on bad answers
        server.fetch = lambda folder=tmp_path, cache=None, timeout=10: fetch_screen(
            "tiny",
            folder,
            cache,
            address=f"http://127.0.0.1:{server.server_port}/files",
            screens={"tiny": FILES},
            retry=Retry(2),
            timeout=timeout,
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def is_whole(paths):
    return [path.read_bytes() for path in paths] == list(CONTENT.values())


def put_files(folder):
    for file in FILES:
        (folder / file.name).write_bytes(CONTENT[file.number])


def test_says_the_size_first_then_downloads_once(server, tmp_path, caplog):
    with caplog.at_level(logging.INFO):
        assert is_whole(server.fetch(tmp_path / "new"))
    assert "0.6 MB" in caplog.messages[0]
    assert is_whole(server.fetch(tmp_path / "new"))
    assert server.starts == [0, 0]
    assert not list(tmp_path.rglob("*.part"))


@pytest.mark.parametrize("fault", ["drop", "unsized drop"])
def test_resumes_through_a_fresh_signed_address(server, fault):
    server.always = fault
    assert is_whole(server.fetch())
    assert server.starts == [0, 100_000, 200_000] * 2


@pytest.mark.parametrize(
    "fault", ["no range", "no range, drop", "202", "403", "page", "unlabelled page", "empty", "wrong range"]
)
def test_a_passing_fault_spoils_nothing(server, fault):
    server.faults = ["drop", fault]
    assert is_whole(server.fetch())


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("202", "HTTP 202"),
        ("403", "HTTP 403"),
        ("page", "web page"),
        ("unlabelled page", "web page"),
        ("empty", "empty"),
        ("other size", "300,001 bytes"),
        ("no range, drop", "dropped"),
        ("silence", "in time"),
    ],
)
def test_a_lasting_fault_names_its_cause_and_keeps_what_arrived(server, tmp_path, fault, cause):
    (tmp_path / "raw.h5ad.part").write_bytes(CONTENT[1][:100_000])
    server.always = fault
    with pytest.raises(InputError, match=f"{cause}.*in a browser.*save it as .*raw.h5ad"):
        server.fetch(timeout=0.05 if fault == "silence" else 10)
    assert not (tmp_path / "raw.h5ad").exists()
    assert (tmp_path / "raw.h5ad.part").read_bytes() == CONTENT[1][:100_000]


def test_a_wrong_checksum_is_never_renamed_and_the_next_run_succeeds(server, tmp_path):
    server.faults = ["corrupt"]
    with pytest.raises(InputError, match="MD5"):
        server.fetch()
    assert not list(tmp_path.glob("raw*"))
    assert is_whole(server.fetch())


def test_a_run_killed_before_the_rename_downloads_nothing_again(server, tmp_path):
    put_files(tmp_path)
    (tmp_path / "raw.h5ad").rename(tmp_path / "raw.h5ad.part")
    assert is_whole(server.fetch())
    assert server.starts == []


def test_the_users_file_is_hashed_once_until_it_changes(server, tmp_path, monkeypatch):
    put_files(tmp_path)
    hashed, md5_of = [], transfer.md5_of
    monkeypatch.setattr(transfer, "md5_of", lambda path: hashed.append(path.name) or md5_of(path))
    for _ in range(3):
        raw, _ = server.fetch(cache=tmp_path / "cache")
    assert hashed == ["raw.h5ad", "normalised.h5ad"]
    assert server.starts == []
    before = raw.stat()
    while raw.stat().st_ctime_ns == before.st_ctime_ns:  # file times tick coarsely
        raw.write_bytes(bytes(SIZE))
    os.utime(raw, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match="checksum"):
        server.fetch(cache=tmp_path / "cache")
    assert raw.read_bytes() == bytes(SIZE)


def test_the_users_short_file_is_refused_but_an_empty_one_is_replaced(server, tmp_path):
    (tmp_path / "raw.h5ad").write_bytes(CONTENT[1][:500])
    with pytest.raises(InputError, match=r"500 bytes.*raw\.h5ad\.part"):
        server.fetch()
    (tmp_path / "raw.h5ad").write_bytes(b"")
    assert is_whole(server.fetch())


def test_refuses_before_any_request_unless_both_files_fit(server, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=SIZE + 1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(InputError, match=r"needs 0.6 MB.*0.3 MB free.*raw_folder"):
        server.fetch()
    assert server.starts == []


def test_a_folder_that_cannot_be_written_is_named(server, tmp_path):
    (tmp_path / "file").write_text("")
    with pytest.raises(InputError, match="cannot be written"):
        server.fetch(tmp_path / "file" / "folder")


def test_a_disk_that_fills_is_named_and_the_next_run_resumes(server, monkeypatch):
    def fill(chunks, *_):
        yield next(chunks)[:1000]
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left.*run again"):
        patch.setattr(transfer, "track", fill)
        server.fetch()
    assert is_whole(server.fetch())
    assert server.starts == [0, 1000, 0]


def test_two_runs_at_once_share_one_download(server):
    with ThreadPoolExecutor(2) as pool:
        assert all(pool.map(lambda _: is_whole(server.fetch()), range(2)))
    assert server.starts == [0, 0]


def test_an_unknown_screen_lists_the_known(tmp_path):
    with pytest.raises(InputError, match="k562_gwps, k562_essential, rpe1"):
        fetch_screen("k562", tmp_path)


def test_a_public_file_is_fetched_once_and_then_serves_offline(stand_in, tmp_path, monkeypatch):
    stand_in.files["/a/sets.gmt"] = b"sets"
    assert transfer.download(f"{stand_in.url}/a/sets.gmt", tmp_path / "new") == tmp_path / "new" / "sets.gmt"
    monkeypatch.setenv("DOTEARS_OFFLINE", "1")
    assert transfer.download(f"{stand_in.url}/a/sets.gmt", tmp_path / "new").read_bytes() == b"sets"
    assert len(stand_in.requests) == 1


@pytest.mark.parametrize("value", ["1", "true", "yes"])
def test_offline_no_request_is_made(server, tmp_path, monkeypatch, value):
    monkeypatch.setenv("DOTEARS_OFFLINE", value)
    with pytest.raises(InputError, match="DOTEARS_OFFLINE.*in a browser"):
        server.fetch()
    assert server.signature == 0


def test_a_gzip_that_was_cut_short_is_not_kept(stand_in, tmp_path):
    stand_in.files["/a.gz"] = gzip.compress(CONTENT[1], mtime=0)[:-3]
    with pytest.raises(transfer.Unreachable, match="damaged"):
        transfer.download(f"{stand_in.url}/a.gz", tmp_path)
    assert not list(tmp_path.glob("a*"))


def test_a_server_that_was_never_reached_is_not_waited_for(online, tmp_path, monkeypatch):
    monkeypatch.setattr(Retry, "sleep", lambda *_: pytest.fail("it paused to try again"))
    with socket.socket() as closed, pytest.raises(transfer.Unreachable, match="no connection"):
        closed.bind(("127.0.0.1", 0))
        transfer.download(f"http://127.0.0.1:{closed.getsockname()[1]}/a", tmp_path)

import os
import shutil

from dotears._support.fingerprint import content_fingerprint, file_state, with_file_states


def test_a_copy_has_the_same_fingerprint_and_other_content_has_not(tmp_path):
    (tmp_path / "a").write_bytes(b"1" * 100)
    (tmp_path / "b").write_bytes(b"1" * 99 + b"2")
    shutil.copy(tmp_path / "a", tmp_path / "c")
    a, b, c = (content_fingerprint(tmp_path / name) for name in "abc")
    assert a == c != b


def test_the_state_changes_with_a_write_that_keeps_size_and_date(tmp_path):
    chunk = tmp_path / "store" / "X" / "0"
    chunk.parent.mkdir(parents=True)
    chunk.write_bytes(b"1")
    before, stat = file_state(tmp_path / "store"), chunk.stat()
    while chunk.stat().st_ctime_ns == stat.st_ctime_ns:  # file times tick coarsely
        chunk.write_bytes(b"2")
    os.utime(chunk, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert file_state(tmp_path / "store") != before


def test_settings_follow_the_files_that_they_name(tmp_path):
    genes = tmp_path / "genes.txt"
    genes.write_text("A")
    settings = {"screen": {"genes": str(genes), "control": "NT"}}
    before = with_file_states(settings)
    genes.write_text("A\nB")
    assert with_file_states(settings) != before
    assert before["screen"]["control"] == "NT"

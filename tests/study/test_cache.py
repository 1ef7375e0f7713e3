import os

from dotears.study.cache import Cache

from dotears.study import cache as caching

STEP = "dotears.pipelines.effects.nodes"


def test_each_file_of_a_step_is_checked_and_a_damaged_one_is_never_handed_out(tmp_path):
    passes = []

    def make():
        passes.append(1)
        for name in ("a", "b"):
            yield name, lambda path, name=name: path.write_text(name * 9)

    make.__module__ = STEP
    cache = Cache(tmp_path)
    assert cache.files("two files", [], make) == cache.files("two files", [], make)
    files = sorted((tmp_path / "steps").iterdir())
    assert (len(passes), len(files)) == (1, 3)
    for file in files:
        file.write_bytes(file.read_bytes()[:-1] + b"?")
        found = cache.files("two files", [], make)
        assert {name: path.read_text() for name, path in found.items()} == {"a": "a" * 9, "b": "b" * 9}
    assert len(passes) == 1 + len(files)


def test_a_full_cache_drops_what_was_used_longest_ago_but_nothing_of_the_last_day(tmp_path, monkeypatch):
    cache = Cache(tmp_path)
    for age, key in enumerate(["oldest", "old", "used"]):
        os.utime(cache.store(key, lambda path: path.write_bytes(bytes(10))), (age, age))
    cache.find("used")
    monkeypatch.setattr(caching, "MOST_BYTES", 20)
    cache.store("new", lambda path: path.write_bytes(bytes(100)))
    assert [key for key in ("oldest", "old", "used", "new") if cache.find(key)] == ["old", "used", "new"]
    cache.store("newer", lambda path: path.write_bytes(bytes(100)))
    assert all(map(cache.find, ("old", "used", "new")))

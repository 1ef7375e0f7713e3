import os

import pytest

from dotears import InputError
from dotears.study.store import Store


def test_a_damaged_value_is_never_handed_out(tmp_path):
    store = Store(tmp_path)
    stored = store.put("key", "a" * 99)
    assert store.find("key").load() == "a" * 99
    stored.path.write_bytes(stored.path.read_bytes().replace(b"aaa", b"aba", 1))
    assert store.find("key") is None
    with pytest.raises(InputError, match="damaged"):
        stored.load()


def test_a_full_store_drops_what_was_used_longest_ago_but_nothing_of_the_last_day(tmp_path, monkeypatch):
    store, keys = Store(tmp_path), ["oldest", "old", "used", "new"]
    for age, key in enumerate(keys[:3]):
        os.utime(store.put(key, key.ljust(1000)).path, (age, age))
    store.find("used")
    store.put("new", "new".ljust(1000))
    monkeypatch.setattr("dotears.study.store.MOST_BYTES", 3500)
    store.make_room()
    assert list(filter(store.find, keys)) == keys[1:]
    monkeypatch.setattr("dotears.study.store.MOST_BYTES", 0)
    store.make_room()
    assert list(filter(store.find, keys)) == keys[1:]

import hashlib
import os
import pickle
import tracemalloc

import numpy as np
import pandas as pd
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


def test_large_arrays_return_without_taking_memory_and_a_change_to_them_is_not_stored(tmp_path):
    rng = np.random.default_rng(0)
    table, array = pd.DataFrame(rng.random((2101, 1001))), rng.random(4_200_001, np.float32)
    stored = Store(tmp_path).put("key", (table, array, np.arange(3)))
    tracemalloc.start()
    loaded = stored.load()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < array.nbytes / 10 and loaded[0].equals(table) and loaded[2].tolist() == [0, 1, 2]
    loaded[1][:] = 0
    np.testing.assert_array_equal(stored.load()[1], array)


def test_a_value_in_the_first_format_is_not_found(tmp_path):
    content = pickle.dumps(b"an empty log")
    checksum = hashlib.sha256(content).hexdigest()[:32]
    (tmp_path / f"{checksum}.pickle").write_bytes(content)
    (tmp_path / "key.key").write_text(checksum)
    assert Store(tmp_path).find("key") is None

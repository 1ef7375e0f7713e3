"""Time and peak memory of reading a screen and selecting 100 genes, beside anndata and a plain read.

Builds simulated dense files in Replogle's layout, measures each reader in a process of its own, and
deletes the files. Linux only: it drops each file from the page cache with posix_fadvise.

    python benchmarks/ingest.py [--sizes small large paper] [--repeats 3] [--folder DIR]
"""

import argparse
import logging
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

GENES = 8248
SELECTED = 100
CONTROL_SHARE = 75_328 / 1_989_578
# Cells, targets, batches. "paper" is K562_gwps's shape; the rows that no selection needs stay unwritten.
SIZES = {"small": (25_000, 987, 27), "large": (250_000, 9866, 267), "paper": (1_989_578, 9866, 267)}
COLUMNS = {
    "memory": "peak memory, GB",
    "seconds": "cold, s",
    "processor": "cold, CPU s",
    "fetched": "cold, GB from disk",
    "again": "at once again, s",
    "fetched again": "again, GB from disk",
}


def build(path, size):
    import h5py
    import numpy as np

    cells, targets, batches = SIZES[size]
    rng = np.random.default_rng(0)
    means = rng.lognormal(-0.5, 1.4, GENES)
    profiles = rng.poisson(rng.lognormal(0, 0.3, (2048, 1)) * means).astype(np.float32)
    # A fifth of the targets are not measured.
    symbols = np.array([f"SIM{number}" for number in range(GENES + targets)], dtype=object)
    ids = np.array([f"SIMG{number:011d}" for number in range(len(symbols))], dtype=object)
    targeted = np.concatenate([rng.permutation(GENES)[: targets * 4 // 5], GENES + np.arange(targets)])[
        :targets
    ]
    target = np.where(rng.random(cells) < CONTROL_SHARE, targets, rng.integers(targets, size=cells))
    written = np.arange(cells)
    if size == "paper":
        spread = np.append(profiles.var(axis=0), np.zeros(targets))[targeted]
        written = np.flatnonzero(np.isin(target, [targets, *np.argsort(-spread)[: 2 * SELECTED]]))

    obs = {
        "gem_group": np.sort(rng.integers(1, batches + 1, cells)),
        "gene": (target, [*symbols[targeted], "non-targeting"]),
        "gene_id": (target, [*ids[targeted], "non-targeting"]),
        "transcript": (target % 2, ["P1", "P1P2"]),
        "gene_transcript": (target, [f"{number}_P1P2" for number in range(targets + 1)]),
        "sgID_AB": (target, [f"guide{number}A|guide{number}B" for number in range(targets + 1)]),
    }
    for name in (
        "UMI_count",
        "mitopercent",
        "z_gemgroup_UMI",
        "core_scale_factor",
        "core_adjusted_UMI_count",
    ):
        obs[name] = rng.random(cells, dtype=np.float32)
    with h5py.File(path, "w") as file:
        write_old_frame(file, "obs", "cell_barcode", [f"{number:016d}-1" for number in range(cells)], obs)
        write_old_frame(
            file, "var", "gene_id", ids[:GENES], {"gene_name": (np.arange(GENES), symbols[:GENES])}
        )
        file.create_group("uns")["simulated"] = True
        matrix = file.create_dataset("X", (cells, GENES), np.float32, fill_time="never")
        for rows in np.array_split(written, len(written) // 1000 + 1):
            where = rows if size == "paper" else slice(rows[0], rows[-1] + 1)
            matrix[where] = profiles[rng.integers(len(profiles), size=len(rows))]


def write_old_frame(file, key, index_name, index, columns):
    """Write a table as anndata 0.7 did. A column given as (codes, names) is categorical."""
    import h5py

    group = file.create_group(key)
    group.attrs.update({"_index": index_name, "column-order": list(columns)})
    group.attrs.update({"encoding-type": "dataframe", "encoding-version": "0.1.0"})
    group.create_dataset(index_name, data=list(index), dtype=h5py.string_dtype())
    for name, column in columns.items():
        if isinstance(column, tuple):
            names = group.create_dataset(
                f"__categories/{name}", data=list(column[1]), dtype=h5py.string_dtype()
            )
            group.create_dataset(name, data=column[0].astype("int16")).attrs["categories"] = names.ref
        else:
            group[name] = column


def start_up(path):
    import dotears.cells.prepared  # noqa: F401


def sequential_read(path):
    buffer = bytearray(2**24)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def with_dotears(path):
    from dotears.cells.prepared import prepare_screen
    from dotears.io.options import ScreenOptions

    print(sorted(prepare_screen(path, ScreenOptions(genes=SELECTED)).screen().genes))


def with_anndata(path, backed=None):
    """Select the same genes and cells as a user would by hand, without normalising."""
    import anndata
    import numpy as np

    data = anndata.read_h5ad(path, backed=backed)
    is_control = (data.obs["gene"] == "non-targeting").to_numpy()
    variance = data.X[np.flatnonzero(is_control)].var(axis=0, dtype=np.float64)
    sizes = data.obs["gene_id"].value_counts().reindex(data.var_names).to_numpy()
    columns = np.argsort(-np.where(sizes >= 10, variance, -1))[:SELECTED]
    cells = data.X[np.flatnonzero(is_control | data.obs["gene_id"].isin(data.var_names[columns]))]
    assert cells.sum(axis=1).all() and cells[:, columns].any()
    print(sorted(data.var["gene_name"].iloc[columns]))


def with_anndata_backed(path):
    with_anndata(path, backed="r")


READERS = {
    "start-up": start_up,
    "sequential read": sequential_read,
    "dotears": with_dotears,
    "read_h5ad, backed": with_anndata_backed,
    "read_h5ad": with_anndata,
}


def evict(path):
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def in_child(*arguments):
    started = time.perf_counter()
    command = [sys.executable, "-W", "ignore", __file__, "--child", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return {
        "printed": printed,
        "seconds": time.perf_counter() - started,
        "processor": usage.ru_utime + usage.ru_stime,
        "memory": usage.ru_maxrss * 1024 / 1e9,
        "fetched": usage.ru_inblock * 512 / 1e9,
    }


def measure(path, size, repeats):
    skipped = ("sequential read", "read_h5ad") if size == "paper" else ()
    selections = set()
    for name in (name for name in READERS if name not in skipped):
        results = []
        for _ in range(repeats):
            evict(path)
            cold, again = in_child(name, path), in_child(name, path)
            results.append(cold | {"again": again["seconds"], "fetched again": again["fetched"]})
        selections |= {result["printed"] for result in results} - {""}
        assert len(selections) <= 1, "the readers selected different genes"
        figures = [f"{statistics.median(result[key] for result in results):.2f}" for key in COLUMNS]
        print(f"| {path.stat().st_size / 1e9:.1f} GB | {name} | {' | '.join(figures)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=["small", "large"])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", default=".", help="where to build the files: on a disk, with 9 GB free")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        logging.disable(logging.WARNING)
        job, path = arguments.child
        return build(Path(path), job) if job in SIZES else READERS[job](Path(path))
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the files are deleted then too
    print(f"| file | reader | {' | '.join(COLUMNS.values())} |\n|{'---|' * (len(COLUMNS) + 2)}")
    for size in arguments.sizes:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            path = Path(folder) / "simulated_raw_singlecell.h5ad"
            in_child(size, path)
            measure(path, size, arguments.repeats)
    print(f"Load average at the end: {os.getloadavg()[1]:.1f}")
    return None


if __name__ == "__main__":
    main()

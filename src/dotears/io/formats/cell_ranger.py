"""Cell Ranger's output: `outs/`, or a matrix folder or .h5, with the guide calls that lie beside it.

Parse's folder has the same three files under other names.
"""

import gzip
import re
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import sparse

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.io.features import guide_targets_in
from dotears.io.labels.cell_table import read_cell_table
from dotears.io.labels.columns import columns_named
from dotears.io.limits import check_memory, check_shape
from dotears.io.matrix import Matrix
from dotears.io.opened import CALLS_KEY, Format, Given, Layer, OpenedFile
from dotears.io.options import ScreenOptions
from dotears.io.stores import matrix_at, refusing_damage, stored_texts
from dotears.io.tables import is_gzipped, read_table

# The samples of `multi` come before the matrix that pools them.
_MATRIX_PLACES = (
    *(f"{top}per_sample_outs/*{below}" for top in ("", "outs/") for below in ("/count", "")),
    *("", "outs", "count", "outs/count"),
)
_PARSE_FILES = {"barcodes.tsv": "cell_metadata.csv", "features.tsv": "all_genes.csv"}
_MATRIX_NAMES = ("*filtered_feature_bc_matrix.h5", "*filtered_feature_bc_matrix/*matrix.mtx*", "*matrix.mtx*")
_STANDARD_NAME = re.compile(r"(sample_)?(filtered|raw)_feature_bc_matrix(\.h5)?$")
_CALLS, _REFERENCE = "protospacer_calls_per_cell.csv", "feature_reference.csv"
_ENTRY_BYTES = 32  # for each stored count, as it is read and then turned to rows of cells


def matrix_files(folder: Path) -> list[Path]:
    """Return the matrices in a folder of Cell Ranger's: one, or one for each sample, or none."""
    for place in _MATRIX_PLACES:
        for name in _MATRIX_NAMES:
            if found := sorted(folder.glob(f"{place}/{name}".lstrip("/"))):
                return [path for path in found if path.with_suffix("") not in found]  # gzip beside plain
    return []


def companions(matrix: Path) -> dict[str, Path]:
    """Return the files that belong to a matrix file, by their usual names. GEO puts a prefix before each."""
    found: dict[str, Path | None] = {}
    unit, prefix = matrix, ""
    if ".mtx" in matrix.suffixes:
        prefix = matrix.name.partition("matrix.mtx")[0] if "matrix.mtx" in matrix.name else ""
        found["barcodes.tsv"] = _first([matrix.parent], f"{prefix}barcodes.tsv")
        found["features.tsv"] = _first([matrix.parent], f"{prefix}features.tsv", f"{prefix}genes.tsv")
        found |= {role: found[role] or _first([matrix.parent], name) for role, name in _PARSE_FILES.items()}
        unit = matrix.absolute().parent
    places = [matrix.parent]
    if standard := _STANDARD_NAME.search(unit.name):
        places, prefix = [*places, unit.parent], prefix or unit.name[: standard.start()]
    elif unit is matrix:  # other calls in its folder may be another lane's
        prefix = f"{matrix.stem}_" if len(list(matrix.parent.glob("*.h5"))) > 1 else ""
    places += [place / "crispr_analysis" for place in places]
    found |= {name: _first(places, prefix + name) for name in (_CALLS, _REFERENCE)}
    return {name: path for name, path in found.items() if path is not None}


def _first(places: list[Path], *names: str) -> Path | None:
    paths = (place / f"{name}{ending}" for place in places for name in names for ending in ("", ".gz"))
    return next((path for path in paths if path.is_file()), None)


def _group_key(given: Given) -> str | None:
    """Return the matrix's group: `matrix`, or before Cell Ranger 3 the genome's name."""
    keys = list(given.store) if given.store is not None else []
    return next(
        (
            key
            for key in keys
            if not hasattr(given.store[key], "shape") and given.holds(f"{key}/barcodes", f"{key}/indptr")
        ),
        None,
    )


def _read(given: Given, options: ScreenOptions) -> OpenedFile:
    files, name = companions(given.path), str(given.path)
    with refusing_damage(name):
        matrix, cells, var = _read_mtx(given.path, files, options) if given.store is None else _read_h5(given)
    obs, notes = pd.DataFrame(index=cells), []
    if _is_parse(files.get("barcodes.tsv")):
        obs = pd.read_csv(files["barcodes.tsv"]).iloc[:, 1:].set_axis(cells)
        obs = obs.drop(columns=obs.filter(regex=r"^bc\d_").columns)  # the wells of each round of barcoding
    wells = cells.str.extract(r"-(\d+)$", expand=False)
    if wells.notna().all() and wells.nunique() > 1:
        obs["gem_group"] = wells.astype(int)
    if _CALLS in files and not options.cell_table:
        calls = read_cell_table(str(files[_CALLS]), cells)
        if not (keys := columns_named(calls, ["featurecall"])):
            raise InputError(
                f"{files[_CALLS]} has no column {CALLS_KEY}, only {format_names(calls.columns)}. Give the "
                "guides' column that heading."
            )
        obs[CALLS_KEY] = calls[keys[0]]
        notes.append(f"The cells' guides are Cell Ranger's calls, in {files[_CALLS].name}.")
    elif "raw_feature_bc_matrix" in name and not options.cell_table:
        raise InputError(
            f"{name} holds every droplet, the empty ones too, and no guide calls lie beside it. Use "
            "filtered_feature_bc_matrix, or name the cells and their guides in a `cell_table`."
        )
    reference = guide_targets_in(read_table(files[_REFERENCE]), set(var.index)) if _REFERENCE in files else {}
    return OpenedFile(name, obs, {"X": Layer(matrix, var)}, guide_targets=reference, notes=tuple(notes))


def _read_h5(given: Given) -> tuple[Matrix, pd.Index, pd.DataFrame]:
    key = _group_key(given)
    assert key is not None
    group, name = given.store[key], str(given.path)
    matrix = Matrix(matrix_at(given.store, key), name, (given.path.resolve(), key))
    check_shape(name, matrix.shape)
    places = {"gene_id": "genes", "gene_name": "gene_names"}
    if "features" in group:
        places = {"gene_id": "features/id", "gene_name": "features/name"}
        places |= {tag: f"features/{tag}" for tag in ("feature_type", "target_gene_name", "target_gene_id")}
    var = pd.DataFrame(
        {column: stored_texts(group[place]) for column, place in places.items() if place in group}
    )
    return matrix, pd.Index(stored_texts(group["barcodes"])), var.set_index("gene_id")


def _read_mtx(
    path: Path, files: dict[str, Path], options: ScreenOptions
) -> tuple[Matrix, pd.Index, pd.DataFrame]:
    from scipy.io import mmread  # slow to load

    if absent := [name for name in ("barcodes.tsv", "features.tsv") if name not in files]:
        raise InputError(f"{path} needs {' and '.join(absent)} beside it. Copy the whole folder.")
    barcodes, features = (_read_tsv(files[name]) for name in ("barcodes.tsv", "features.tsv"))
    with _opened(path) as file:
        header = next(line for line in file if line.strip() and not line.startswith(b"%"))
    *shape, n_entries = map(int, header.split())
    check_shape(str(path), (len(barcodes), len(features)))
    if sorted(shape) != sorted([len(features), len(barcodes)]):
        raise InputError(
            f"{path} has {shape[0]:,} rows and {shape[-1]:,} columns, but {len(features):,} features and "
            f"{len(barcodes):,} barcodes are named beside it. Use the three files of one run, without "
            "headings."
        )
    check_memory(
        _ENTRY_BYTES * n_entries,
        options.max_memory_gb,
        f"Loading {path}",
        "Use its .h5, which is read in blocks",
    )
    with _opened(path) as file:
        counts = mmread(file)
    var = features.iloc[:, :3].set_axis(["gene_id", "gene_name", "feature_type"][: features.shape[1]], axis=1)
    var = var.set_index("gene_id").rename_axis("gene_id" if features.shape[1] > 1 else None)
    counts = sparse.csr_array(
        counts.T if shape[0] == len(features) and not _is_parse(files["features.tsv"]) else counts
    )
    return Matrix(counts, str(path)), pd.Index(barcodes[0]).rename(None), var


def _opened(path: Path) -> Any:
    return gzip.open(path) if is_gzipped(path) else path.open("rb")


def _is_parse(path: Path | None) -> bool:
    return path is not None and path.name.removesuffix(".gz") in _PARSE_FILES.values()


def _read_tsv(path: Path) -> pd.DataFrame:
    with refusing_damage(str(path)), _opened(path) as file:
        if _is_parse(path):  # the third column of its genes is their genome, and no type
            return pd.read_csv(file, dtype=object, na_filter=False, usecols=[0, 1]).set_axis([0, 1], axis=1)
        return pd.read_csv(file, sep="\t", header=None, dtype=object, na_filter=False)


FORMAT = Format(
    "Cell Ranger's output (outs/, a matrix folder or .h5)",
    lambda given: ".mtx" in given.suffixes or _group_key(given) is not None,
    _read,
)

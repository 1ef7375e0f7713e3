"""The limits on size. Each is checked from a header or from the labels, before the values are read."""

import os
from pathlib import Path

from dotears._support.errors import InputError

MAX_CELLS = 20_000_000
MAX_MEASURED = 500_000
MAX_SELECTED = 5_000
MAX_PAIRS = 300_000_000  # perturbations × genes, in a table of effects
MAX_TEXT_BYTES = 500_000_000  # unpacked, of a table that is read cell by cell
MAX_NUMBERS_BYTES = 30_000_000_000  # unpacked, of a regular table of numbers
MAX_LINE_BYTES = 20_000_000
MAX_SHEET_CELLS = 50_000_000  # of a workbook, empty ones included

_START_BYTES = 500_000_000  # the interpreter with the study's libraries, and the blocks being read
_LABEL_BYTES = 250  # for each cell of the file
_FIT_VALUE_BYTES = 16  # counts and values, as read and as fitted
_STUDY_VALUE_BYTES = 32  # those, the halves, and a resample
_PAIR_BYTES = 200  # moments, weights and the tables with a row for each pair of genes
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_shape(name: str, shape: tuple[int, ...]) -> None:
    """Refuse what is no matrix of cells × genes, or is over the limits."""
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"{name} holds no matrix of cells × genes: its shape is {shape}.")
    if shape[0] > MAX_CELLS or shape[1] > MAX_MEASURED:
        raise InputError(
            f"{name} has {shape[0]:,} cells × {shape[1]:,} genes, and the limits are {MAX_CELLS:,} cells "
            f"and {MAX_MEASURED:,} genes. Save the part that you need to a new file."
        )


def check_pairs(name: object, n_perturbations: int, n_genes: int) -> None:
    """Refuse a table of effects that is too large."""
    if n_perturbations * n_genes > MAX_PAIRS:
        raise InputError(
            f"{name} spans {n_perturbations:,} perturbations × {n_genes:,} genes, and the limit is "
            f"{MAX_PAIRS:,} pairs. Keep fewer genes."
        )


def check_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that the system would not even look for."""
    if "\0" in os.fspath(path):
        raise InputError(f"The path {os.fspath(path)!r} holds a NUL byte. Type it again without one.")


def run_bytes(n_file_cells: int, n_cells: int, n_genes: int, study: bool) -> int:
    """Return the memory to expect for this many cells and genes: of the study, or of a fit alone."""
    values = (_STUDY_VALUE_BYTES if study else _FIT_VALUE_BYTES) * n_cells * n_genes
    return _START_BYTES + _LABEL_BYTES * n_file_cells + values + _PAIR_BYTES * n_genes**2


def check_memory(needed: float, max_memory_gb: float | None, what: str, cure: str) -> None:
    """Refuse a step that needs more bytes than are allowed, or than the machine has."""
    allowed = max_memory_gb * 1e9 if max_memory_gb else _machine_bytes()
    if needed > allowed:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and the limit is {allowed / 1e9:,.1f} GB. "
            f"{cure}, or raise `max_memory_gb`."
        )


def _machine_bytes() -> float:
    limits = [float("inf")]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in map(Path, _CONTAINER_LIMITS):
        if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdecimal():
            limits.append(int(text))
    return min(limits)

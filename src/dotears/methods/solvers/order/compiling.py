"""How the kernels are compiled and cached."""

import hashlib
from pathlib import Path
from typing import Any

from numba import njit

from dotears._support.compiling import F, compiled

# Numba renews a cached function when its own file changes, but not when one that it calls does.
# So the name of the cache carries a digest of every file that holds kernels.
_FILES = ("compiling", "grams", "cholesky", "regression", "lasso", "subset", "moves")
_DIGEST = hashlib.sha256(
    b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in _FILES)
).hexdigest()[:8]

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},  # lets sums vectorise, and keeps infinities
    "no_cfunc_wrapper": True,
    "_nrt": False,  # kernels allocate nothing, so they need not count references to arrays
}


def kernel(function: F) -> F:
    """Compile a function of the search that Python calls."""
    function.__qualname__ += f"_{_DIGEST}"
    return compiled(function, **_OPTIONS)


def inner(function: F) -> F:
    """Compile a function that only kernels call."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return njit(**options)(function)


def view(function: F) -> F:
    """Paste a function into its callers. Without reference counts, that is how one returns a slice."""
    return njit(inline="always", **_OPTIONS)(function)

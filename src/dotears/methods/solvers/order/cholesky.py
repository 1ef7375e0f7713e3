"""A Cholesky factor that gains and loses rows. Its lower triangle is packed row after row."""

import math

import numpy as np

from dotears.methods.solvers.order.compiling import inner, view
from dotears.methods.solvers.order.grams import dot, subtract

SINGULAR = 1e-13  # a pivot below this share of its diagonal entry is rounding error


@view
def row_of(lower: np.ndarray, row: int) -> np.ndarray:
    """Return one row of the packed factor, as far as its diagonal."""
    start = row * (row + 1) // 2
    return lower[start : start + row + 1]


@inner
def solve_lower(lower: np.ndarray, vector: np.ndarray) -> None:
    """Solve `L x = vector` in place."""
    for index in range(len(vector)):
        row = row_of(lower, index)
        vector[index] = (vector[index] - dot(row[:index], vector)) / row[index]


@inner
def solve_upper(lower: np.ndarray, vector: np.ndarray) -> None:
    """Solve `Lᵀ x = vector` in place."""
    for index in range(len(vector) - 1, -1, -1):
        row = row_of(lower, index)
        vector[index] /= row[index]
        subtract(vector, vector[index], row[:index])


@inner
def extend(lower: np.ndarray, size: int) -> float:
    """Turn row `size`, which holds the matrix's new row, into the factor's. Returns the squared pivot.

    A collinear row gets a tiny pivot, as if from a ridge, so the factor stays usable.
    """
    row = row_of(lower, size)
    solve_lower(lower, row[:size])
    pivot = max(row[size] - dot(row[:size], row), SINGULAR * row[size], 1e-300)
    row[size] = math.sqrt(pivot)
    return pivot


@inner
def remove(lower: np.ndarray, size: int, gone: int, rotations: np.ndarray) -> None:
    """Drop a row and column of the matrix. Givens rotations make the later rows triangular again."""
    for index in range(gone, size - 1):
        old, new = row_of(lower, index + 1), row_of(lower, index)
        for column in range(gone):
            new[column] = old[column]
        carried = old[gone]
        for column in range(gone, index):
            cosine, sine = rotations[column, 0], rotations[column, 1]
            new[column] = cosine * carried + sine * old[column + 1]
            carried = cosine * old[column + 1] - sine * carried
        new[index] = math.sqrt(carried**2 + old[index + 1] ** 2)
        rotations[index, 0], rotations[index, 1] = carried / new[index], old[index + 1] / new[index]

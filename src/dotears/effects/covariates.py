"""The user's covariates as columns of a regression, and the refusal of confounded ones."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from dotears._support.errors import InputError
from dotears._support.wording import format_names, listed
from dotears.core.screen import one_hot
from dotears.effects.inflation import variance_inflation

log = logging.getLogger(__name__)

_MOST_LEVELS = 1000
_MOST_INFLATION = 25  # of an effect's variance by a covariate, that is, five times its error


def has_covariates(covariates: pd.DataFrame | None, n_cells: int) -> np.ndarray:
    """Return the mask of the cells whose numeric covariates are all finite. A missing category is a level."""
    complete = np.ones(n_cells, dtype=bool)
    for name, column in () if covariates is None else covariates.items():
        if _is_numeric(column):
            complete &= np.isfinite(column.to_numpy(float, na_value=np.nan))
            if not complete.any():
                raise InputError(
                    f"The covariate {name!r} is missing in every cell. Take it out of `covariates`."
                )
    return complete


def encode_covariates(
    covariates: pd.DataFrame | None, rows: np.ndarray, batch: np.ndarray
) -> dict[str, sparse.csr_array]:
    """Return each covariate as cells × columns: a standardised number, or a mark for each further level."""
    encoded = {}
    for name, whole in () if covariates is None else covariates.items():
        column = whole.iloc[rows]
        codes, levels = pd.factorize(column if _is_numeric(column) else column.astype(str), sort=True)
        if len(np.unique(batch * len(levels) + codes)) == batch.max() + 1:
            log.info("The covariate %r is constant within each batch, so it needs no adjustment.", name)
        elif _is_numeric(column):
            numbers = column.to_numpy(float)
            numbers = numbers - (np.bincount(batch, numbers) / np.bincount(batch))[batch]
            encoded[str(name)] = sparse.csr_array(numbers[:, None] / numbers.std())
        elif len(levels) > _MOST_LEVELS:
            raise InputError(
                f"The covariate {name!r} has {len(levels):,} levels, and the limit is {_MOST_LEVELS:,}. Take "
                "it out of `covariates`. If it holds batches, name it with `batch_key`."
            )
        else:
            others = np.arange(len(levels)) != np.bincount(codes).argmax()
            encoded[str(name)] = one_hot(codes, len(levels))[:, others].astype(np.float64)
    return encoded


def refuse_confounded(
    covariates: dict[str, sparse.csr_array],
    carried: sparse.csr_array,
    batch: np.ndarray,
    inflation: np.ndarray,
    perturbations: Sequence[str],
) -> None:
    """Refuse covariates that leave next to nothing of a perturbation. `inflation` is that with all."""
    if not covariates or inflation.max() < _MOST_INFLATION:
        return
    limit = _MOST_INFLATION * variance_inflation(carried, batch, carried[:, :0])
    if not (hidden := inflation > limit).any():
        return
    culprits = [
        name
        for name, columns in covariates.items()
        if (variance_inflation(carried, batch, columns) > limit)[hidden].any()
    ] or list(covariates)
    subject, pronoun = ("covariate {} is", "it") if len(culprits) == 1 else ("covariates {} are", "them")
    raise InputError(
        f"The {subject.format(listed([repr(name) for name in culprits]))} confounded with the perturbations: "
        f"adjusting for {pronoun} would remove the effects of "
        f"{format_names((perturbations[number] for number in np.flatnonzero(hidden).tolist()), 4)}. "
        f"Take {pronoun} out of `covariates`."
    )


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)

"""The programmes and groups of a table of effects, by name. `find_modules` and `posterior` share them."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from dotears.core.effects.effects import Effects
from dotears.modules import groups as grouping
from dotears.modules.denoising import Denoised, denoise
from dotears.modules.noise import Standardised, squared_lengths, standardise
from dotears.modules.programmes import Programmes, factorise

_RIDGE = 0.01  # keeps programmes with like scores apart
_MEMBER_Z = 3.0  # of a gene's loading


@dataclass(frozen=True, eq=False)
class Structure:
    """What is kept of one fit. It is small, since the denoised effects are made again when needed."""

    programmes: Programmes  # of the table with its rows and genes sorted by name
    general: np.ndarray  # the mask of those that are left out of the similarity
    scores: pd.DataFrame  # perturbation × programme; 1 for the perturbation that sets it off most
    loadings: pd.DataFrame  # programme × gene: the effect at a score of 1
    loading_z: pd.DataFrame
    summary: pd.DataFrame  # by programme
    groups: dict[str, list[str]]  # the largest response first, and within a group too
    breadth: dict[str, int]  # how many perturbations show a group's main programme, its members included
    doses: dict[str, np.ndarray]  # how much of its group's mean response each member shows
    group_similarity: dict[str, float]  # the mean over the pairs of members
    opposites: pd.DataFrame
    row_error: pd.Series  # an effect's usual error is its row's times its gene's
    gene_error: pd.Series


_structures: WeakKeyDictionary[Effects, Structure] = WeakKeyDictionary()


def structure_of(effects: Effects) -> Structure:
    """Return the programmes and groups. They are found once for each `Effects`."""
    if effects not in _structures:
        _structures[effects] = _find(effects)
    return _structures[effects]


def denoised_effects(effects: Effects) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior means and standard deviations. A row's own target keeps its raw effect."""
    table, rows, genes = _sorted_table(effects)
    posterior = denoise(table, structure_of(effects).programmes)
    mean, spread = posterior.mean, np.sqrt(posterior.variance, out=posterior.variance)
    given = np.ix_(np.argsort(rows), np.argsort(genes))
    results = []
    for array, raw in ((mean, effects.values), (spread, effects.errors)):
        array *= table.row_error[:, None]
        array *= table.gene_error
        results.append(array[given])
        results[-1][effects.own_entries] = raw.to_numpy()[effects.own_entries]
    results[1][:, ~np.isfinite(effects.errors.to_numpy()).any(axis=0)] = np.inf
    results[1][~np.isfinite(effects.errors.to_numpy()).any(axis=1)] = np.inf
    return results[0], results[1]


def similarities(effects: Effects) -> np.ndarray:
    """Return the similarity of every two perturbations."""
    structure, (table, rows, _) = structure_of(effects), _sorted_table(effects)
    posterior = denoise(table, structure.programmes)
    responses = _responses(effects, table, structure.programmes, posterior, structure.general)
    del table, posterior
    return responses.similarity(np.argsort(rows))


def programmes_beyond(
    effects: Effects, rows: pd.Index, explained: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the scores and loadings, refitted to what `explained` leaves of these rows' effects.

    It is one step of alternating least squares from the programmes' own scores. `explained` is overwritten.
    """
    structure, places = structure_of(effects), effects.values.index.get_indexer(rows)
    row_error, gene_error = structure.row_error[rows].to_numpy()[:, None], structure.gene_error.to_numpy()
    left = np.subtract(denoised_effects(effects)[0][places], explained, out=explained)
    own = effects.target_columns[places]
    left[np.flatnonzero(own >= 0), own[own >= 0]] = 0
    left /= row_error
    left /= gene_error
    loadings = _ridge_regression(structure.scores.loc[rows].to_numpy() / row_error, left)
    scores = _ridge_regression(loadings.T, left.T).T
    return (
        pd.DataFrame(scores * row_error, rows, structure.loadings.index),
        pd.DataFrame(loadings * gene_error, *structure.loadings.axes),
    )


def _ridge_regression(regressors: np.ndarray, responses: np.ndarray) -> np.ndarray:
    gram = regressors.T.astype(float) @ regressors
    gram += np.diag(_RIDGE * gram.diagonal() + 1e-12)
    return np.linalg.solve(gram, regressors.T @ responses).astype(np.float32)


def _order(effects: Effects) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the genes by name, so that their given order changes nothing."""
    return effects.values.index.argsort(), effects.values.columns.argsort()


def _sorted_table(effects: Effects) -> tuple[Standardised, np.ndarray, np.ndarray]:
    rows, genes = _order(effects)
    return standardise(effects, rows, genes), rows, genes


def _responses(
    effects: Effects, table: Standardised, programmes: Programmes, posterior: Denoised, general: np.ndarray
) -> grouping.Responses:
    rows, genes = _order(effects)
    own = effects.target_columns[rows]
    own = np.where(own >= 0, np.argsort(genes)[own.clip(0)], -1)
    return grouping.specific_responses(table, programmes, posterior, general, own)


def _find(effects: Effects) -> Structure:
    table, rows, genes = _sorted_table(effects)
    programmes = factorise(table)
    posterior = denoise(table, programmes)
    general = grouping.general_programmes(table, programmes, posterior)
    responses = _responses(effects, table, programmes, posterior, general)
    total = float(squared_lengths(posterior.mean).sum() + posterior.own_variance.sum())
    shows = grouping.shown_programmes(programmes, posterior)[1]
    del posterior
    found, opposites = grouping.find_groups(table, programmes, responses, general, effects.is_single[rows])

    names, size = effects.values.index[rows], squared_lengths(responses.mean) * table.row_error**2
    found = sorted((own[np.argsort(-size[own])] for own in found), key=lambda own: -size[own].sum())
    members_of = {f"group {number}": members for number, members in enumerate(found, 1)}
    pairs = [(names[one], names[other], value) for one, other, value in sorted(opposites, key=lambda o: o[2])]
    return Structure(
        programmes,
        general,
        *_named_programmes(effects, table, programmes, general, total),
        groups={name: names[own].tolist() for name, own in members_of.items()},
        breadth={
            name: int(shows.sum(axis=1)[~general & (shows[:, own].mean(axis=1) > 0.5)].max(initial=len(own)))
            for name, own in members_of.items()
        },
        doses={name: _doses(responses.mean[own], table, own) for name, own in members_of.items()},
        group_similarity={
            name: float(responses.similarity(own)[np.triu_indices(len(own), 1)].mean())
            for name, own in members_of.items()
        },
        opposites=pd.DataFrame(pairs, columns=["first", "second", "similarity"]),
        row_error=pd.Series(table.row_error, names),
        gene_error=pd.Series(table.gene_error[np.argsort(genes)], effects.values.columns),
    )


def _doses(responses: np.ndarray, table: Standardised, rows: np.ndarray) -> np.ndarray:
    responses = responses * table.row_error[rows, None] * (table.precision[rows] > 0).all(axis=0)
    mean = responses.mean(axis=0)
    return responses @ mean / max(mean @ mean, 1e-30)


def _named_programmes(
    effects: Effects, table: Standardised, programmes: Programmes, general: np.ndarray, total: float
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return scores, loadings, their z-scores and a summary of the programmes that several rows drive."""
    drivers = programmes.drivers
    share = squared_lengths(programmes.scores) * squared_lengths(programmes.loadings) / max(total, 1e-30)
    kept = [p for p in np.argsort(-share, kind="stable") if drivers[p].sum() > 1]
    names = pd.Index([f"programme {number}" for number in range(1, len(kept) + 1)], dtype=object)
    scores = programmes.scores[kept] * table.row_error
    strongest = np.take_along_axis(scores, np.abs(scores * drivers[kept]).argmax(axis=1)[:, None], axis=1)
    loadings = programmes.loadings[kept]
    loading_z = np.sign(strongest) * loadings / np.sqrt(np.maximum(programmes.loading_variances[kept], 1e-30))
    rows, genes = map(np.argsort, _order(effects))
    perturbations = effects.values.index.sort_values()
    summary = {
        "variance_share": np.minimum(share[kept], 1),
        "general": general[kept],
        "genes": np.count_nonzero(np.abs(loading_z) > _MEMBER_Z, axis=1),
        "drivers": [
            perturbations[own][np.argsort(-np.abs(score[own]))].tolist()
            for score, own in zip(scores, drivers[kept], strict=True)
        ],
    }
    return (
        pd.DataFrame((scores / strongest).T[rows], effects.values.index, names),
        pd.DataFrame((loadings * table.gene_error * strongest)[:, genes], names, effects.values.columns),
        pd.DataFrame(loading_z[:, genes], names, effects.values.columns),
        pd.DataFrame(summary, names),
    )

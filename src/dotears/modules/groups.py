"""Groups of perturbations that act alike, and pairs that act in opposite ways.

The similarity of two perturbations is the cosine of their true responses, from the posterior: the product
of the two means, over the root of both expected squared lengths. Noise therefore neither lowers it, as it
does a correlation, nor makes two weak responses look alike. The two targets' own genes are left out.
Members of one complex may share their main targets and differ in their side effects. So a positive cosine is
also taken with the small effects weighted down, and the larger of the two counts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from dotears.modules.denoising import Denoised
from dotears.modules.noise import Standardised, row_blocks, squared_lengths
from dotears.modules.programmes import Programmes, critical_z
from dotears.modules.shrinkage import error_levels, shrink

ALIKE, OPPOSITE = 0.8, -0.6  # the mean similarity within a group, and the most for an opposite pair
FEWEST_FOR_GENERAL = 10  # perturbations that show a programme

_SHOWN = 1 / 3  # of a squared response, from which a perturbation counts as showing a programme
_OTHER_RESPONSE = 0.05  # of a driver's squared response, outside the broad programmes
_WIDESPREAD = 0.1  # of all perturbations; beyond it, any clear other response counts
_MIXED_DRIVERS = 0.25  # the share of a general programme's drivers that have such another response
_LEADING_GENES, _NEARLY = 3, 0.6  # an effect counts in full from this share of the third largest on
_PAIRS_AT_ONCE = 32  # each test reads all the sampled cells
_WEAKEST = 9.0  # the squared length, in standard errors, of a response that is worth comparing


@dataclass(frozen=True, eq=False)
class Responses:
    """Each perturbation's denoised response without the general programmes, in standard errors."""

    mean: np.ndarray  # row × gene
    variance: np.ndarray  # of each row, summed over the genes
    own_gene: np.ndarray  # of each row, or negative

    def similarity(self, rows: np.ndarray) -> np.ndarray:
        """Return the similarities among these rows."""
        mean = self.mean[rows]
        result = self._cosines(mean, rows)
        for block in row_blocks(mean):
            sizes, place = np.abs(mean[block]), -min(_LEADING_GENES, mean.shape[1])
            leading = _NEARLY * np.partition(sizes, place, axis=1)[:, [place]]
            mean[block] *= np.minimum(sizes / np.maximum(leading, 1e-6), 1)
        np.maximum(result, self._cosines(mean, rows), out=result, where=result > 0)
        np.fill_diagonal(result, 1)
        return result.clip(-1, 1, out=result)

    def _cosines(self, mean: np.ndarray, rows: np.ndarray) -> np.ndarray:
        own, result = self.own_gene[rows], mean @ mean.T
        lengths = mean[:, own]
        lengths *= lengths * (own >= 0)
        np.subtract((squared_lengths(mean) + self.variance[rows])[:, None], lengths, out=lengths)
        np.sqrt(lengths.clip(_WEAKEST, out=lengths), out=lengths)
        result /= lengths
        result /= lengths.T
        return result


def shown_programmes(programmes: Programmes, denoised: Denoised) -> tuple[np.ndarray, np.ndarray]:
    """Return each programme's squared length in each row, and where that is much of the row's response."""
    shown = programmes.scores**2 * squared_lengths(programmes.loadings)[:, None]
    return shown, programmes.drivers & (shown > _SHOWN * squared_lengths(denoised.mean))


def general_programmes(table: Standardised, programmes: Programmes, denoised: Denoised) -> np.ndarray:
    """Return the mask of the programmes that many perturbations set off beside responses of their own.

    That tells a stress response from a large complex, whose members do little else.
    """
    shown, drivers = shown_programmes(programmes, denoised)
    is_general = drivers.sum(axis=1) >= FEWEST_FOR_GENERAL
    other = squared_lengths(_without(denoised.mean, table, programmes, is_general))
    for p in np.flatnonzero(is_general):
        least_share = _OTHER_RESPONSE * (drivers[p].mean() < _WIDESPREAD)
        is_mixed = other > np.maximum(least_share * (other + shown[p]), 2 * _WEAKEST)
        is_general[p] = is_mixed[drivers[p]].mean() >= _MIXED_DRIVERS
    return is_general


def specific_responses(
    table: Standardised, programmes: Programmes, denoised: Denoised, general: np.ndarray, own_gene: np.ndarray
) -> Responses:
    """Return the responses without the `general` programmes."""
    mean = _without(denoised.mean, table, programmes, general)
    return Responses(mean, denoised.own_variance + _WEAKEST, own_gene)


def find_groups(
    table: Standardised, programmes: Programmes, responses: Responses, general: np.ndarray, single: np.ndarray
) -> tuple[list[np.ndarray], list[tuple[int, int, float]]]:
    """Return the rows of each group, and the opposite pairs with their similarity.

    Average linkage proposes the groups. A member stays only if its raw effects show the others' response.
    """
    rows = np.flatnonzero(single & (squared_lengths(responses.mean) > _WEAKEST))
    if len(rows) < 2:
        return [], []
    similarity = responses.similarity(rows)
    tree = hierarchy.linkage(squareform(1 - similarity, checks=False), "average")
    labels = hierarchy.fcluster(tree, 1 - ALIKE, "distance")
    test = _SharedResponseTest(table, programmes, general)
    groups = []
    for label in np.flatnonzero(np.bincount(labels) > 1):
        members = rows[labels == label]
        while len(members) > 1 and not (passes := test.z_scores(members) > test.critical).all():
            # Of two, the stronger vouches for the weaker.
            if len(members) == 2 and passes.any():
                break
            members = members[passes]
        if len(members) > 1:
            groups.append(members)
    pairs = np.unique(np.sort(np.c_[np.arange(len(rows)), similarity.argmin(axis=1)], axis=1), axis=0)
    pairs = pairs[similarity[*pairs.T] < OPPOSITE]
    opposites = [
        (int(rows[one]), int(rows[other]), float(similarity[one, other]))
        for some in np.split(pairs, range(_PAIRS_AT_ONCE, len(pairs), _PAIRS_AT_ONCE))
        if len(some)
        for one, other in some[test.z_scores(rows[some], -1).max(axis=1) > test.critical]
    ]
    return groups, opposites


class _SharedResponseTest:
    """Tests a row's raw effects along the shrunk mean of other rows, whose noise is independent."""

    def __init__(self, table: Standardised, programmes: Programmes, general: np.ndarray) -> None:
        self.table, self.programmes, self.general = table, programmes, general
        self.levels = error_levels(table.gene_error)
        self.critical = critical_z(len(table.z) * (len(table.z) - 1) // 2)

    def z_scores(self, sets: np.ndarray, sign: int = 1) -> np.ndarray:
        """Return the z-score of each row of a set, or of sets × rows.

        The gene that adds most is left out, since one target makes no group.
        """
        table, programmes, rows, size = self.table, self.programmes, sets.ravel(), sets.shape[-1]
        z = table.z[rows] - programmes.control_error[table.batch[rows]] / table.row_error[rows, None]
        z -= programmes.scores[self.general][:, rows].T @ programmes.loadings[self.general]
        z *= np.minimum(table.precision[rows], 1) ** 0.5
        sums = np.repeat(z.reshape(-1, size, z.shape[1]).sum(axis=1), size, axis=0)
        others = shrink((sums - z) / np.float32((size - 1) ** 0.5), self.levels).mean
        others *= table.precision[rows] > 0
        others[np.arange(len(rows)), (sign * others * z).argmax(axis=1)] = 0
        variance = squared_lengths(others) * table.noise_variance(others) * programmes.residual_variance[rows]
        return (sign * np.vecdot(others, z) / np.sqrt(np.maximum(variance, 1e-30))).reshape(sets.shape)


def _without(mean: np.ndarray, table: Standardised, programmes: Programmes, chosen: np.ndarray) -> np.ndarray:
    """Return the denoised effects less some programmes, and 0 where nothing was measured."""
    scores, loadings = programmes.scores[chosen].T, programmes.loadings[chosen]
    rest = np.empty_like(mean)
    for block in row_blocks(rest):
        rest[block] = (mean[block] - scores[block] @ loadings) * (table.precision[block] > 0)
    return rest

"""How far a perturbation's guides agree, and the errors that their disagreement adds.

Guides differ in strength, which scales all of a guide's effects alike and is no disagreement. What a guide
does beyond that may be its own doing, and counts as error.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

DISAGREES, WEAK_ON_TARGET, WEAK_RESPONSE = "disagrees", "weak on its target", "weak response"

_CHANCE_HITS = 0.5  # genes that may pass as a guide's responders by chance
_CLEAR_Z = 3.0
_CONFIRMING_SHARE = 0.1  # of a guide's response, that another must show
_WEAK_SHARE = 0.3  # of the strongest guide
_MOST_LEADS = 20  # guides whose responses are put to the others in turn
_FEWEST_FOR_COSINE = 3  # genes; on one or two, any guide has a cosine near 1 or -1
_CHANCE_SCATTER = 8.0  # squared standard errors between a guide and the others, that are put down to chance


@dataclass(frozen=True, eq=False)
class Agreement:
    """What the comparison of one perturbation's guides shows."""

    added_variance: np.ndarray  # for each gene
    agreement: np.ndarray  # for each guide: the cosine of its response with the others', or NaN without any
    flags: np.ndarray  # for each guide: DISAGREES, WEAK_ON_TARGET, WEAK_RESPONSE or ""


@dataclass(frozen=True, eq=False)
class _Strengths:
    """Each guide's response over that of a leading one, with its standard error."""

    share: np.ndarray
    error: np.ndarray

    def is_weak(self, beside: np.ndarray) -> np.ndarray:
        best = self.share.max(where=beside, initial=0)
        return (self.share < _WEAK_SHARE * best) & (self.share + 2 * self.error < 2 * _WEAK_SHARE * best)

    def pooled(self, guides: np.ndarray) -> tuple[float, float]:
        weights = self.error[guides] ** -2
        return weights @ self.share[guides] / weights.sum(), weights.sum() ** -0.5


def hit_threshold(n_genes: int) -> float:
    """Return the |z| beyond which a guide is taken to move a gene."""
    return max(float(-special.ndtri(_CHANCE_HITS / 2 / n_genes)), _CLEAR_Z)


def compare_guides(values: np.ndarray, errors: np.ndarray, shares: np.ndarray, target: int) -> Agreement:
    """Compare the guides of one perturbation.

    `values` and `errors` are guides × genes, `shares` are the guides' shares of its cells, and `target` is
    its own column, or negative. The error that a guide adds is the change that leaving it out would make,
    given its strength. So an effect that rests on one stray guide is about as large as its error.
    """
    values, variances = values.copy(), errors**2
    unknown = np.flatnonzero(~np.isfinite((values + variances).sum(axis=0)))
    values[:, unknown], variances[:, unknown] = 0, 1e12
    threshold, on_target = hit_threshold(values.shape[1]), None
    is_hit = values**2 > threshold**2 * variances
    if target >= 0:
        if (own_z := np.abs(values[:, target]) / np.sqrt(variances[:, target])).max() > _CLEAR_Z:
            on_target = _strengths(values[:, [target]], variances[:, [target]], own_z.argmax())
        is_hit[:, target] = False
    hits = np.flatnonzero(is_hit.any(axis=0))  # the few genes by which the guides are judged
    hit_values, hit_variances = values[:, hits], variances[:, hits]
    hit_z = hit_values / np.sqrt(hit_variances) * is_hit[:, hits]
    response, is_alone = _confirmed_response(hit_values, hit_variances, hit_z, on_target, threshold)
    chosen = response or on_target
    strength = np.ones(len(values)) if chosen is None else np.maximum(chosen.share, 0)

    expected, expected_variance, has_others = _expected_from_others(
        values, variances, shares, strength, is_alone
    )
    apart, chance = np.square(values - expected), variances + expected_variance
    is_checked = has_others | (strength == 0) | is_alone
    is_own_doing = (hit_z != 0) & (apart[:, hits] > hit_values**2 / 4) & is_checked[:, None]
    own_doing = (is_own_doing * np.maximum(apart[:, hits] / chance[:, hits] - threshold**2, 0)).sum(axis=1)
    disagrees = is_alone | (own_doing > threshold**2)
    scatter = (apart - _CHANCE_SCATTER * chance).clip(0, np.inf)
    scatter[disagrees] = apart[disagrees] + expected_variance[disagrees]
    # A guide that barely works, scaled up to a strong one, predicts anything. But no guide strays further
    # than the guides lie from one another.
    reach = values.max(axis=0, initial=0) - values.min(axis=0, initial=0)
    np.minimum(scatter, reach**2 + variances.max(axis=0), out=scatter)
    added = (shares**2 * is_checked).astype(values.dtype) @ scatter
    if target >= 0:  # a knockout's guides may spare its mRNA to any degree
        added[target] = 0

    is_weak, misses_target = (
        np.zeros(len(values), bool) if one is None else one.is_weak(~disagrees) for one in (chosen, on_target)
    )
    flags = np.select(
        [disagrees, is_weak & misses_target, is_weak], [DISAGREES, WEAK_ON_TARGET, WEAK_RESPONSE], ""
    )
    # Among many guides, some pass the threshold in any gene by chance.
    responding = np.abs(hit_z).max(axis=0) > hit_threshold(values.size)
    responding &= response is not None or is_alone.any()
    return Agreement(added, _cosines(hit_values, hit_variances, shares, responding), flags)


def _expected_from_others(
    values: np.ndarray, variances: np.ndarray, shares: np.ndarray, strength: np.ndarray, is_alone: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return what the other guides predict of each guide, its variance, and whether any others predict it."""
    strongest = int(np.argmax(shares * strength))
    information = _sum_of_others(shares * strength**2, strongest)
    weight, factor = np.array(
        [shares * strength, strength / np.maximum(information, 1e-9) * (information > 1e-9)], values.dtype
    )[:, :, None]
    expected = factor * _sum_of_others(weight * values, strongest)
    variance = factor**2 * _sum_of_others(weight**2 * variances, strongest)
    # A guide that stands alone gets no credit for being the stronger one.
    for guide in np.flatnonzero(is_alone):
        others = shares * (np.arange(len(shares)) != guide)
        weights = np.minimum(others * strength * factor[guide], others / others.sum())
        expected[guide], variance[guide] = weights @ values, weights**2 @ variances
    return expected, variance, factor.ravel() > 0


def _sum_of_others(terms: np.ndarray, largest: int) -> np.ndarray:
    """Return for each row the sum of the other rows. `terms` is overwritten.

    The largest is never added and taken off again, which would round the others away.
    """
    kept, terms[largest] = terms[largest].copy(), 0
    rest = terms.sum(axis=0)
    np.subtract(rest + kept, terms, out=terms)
    terms[largest] = rest
    return terms


def _confirmed_response(
    values: np.ndarray,
    variances: np.ndarray,
    hit_z: np.ndarray,
    on_target: _Strengths | None,
    threshold: float,
) -> tuple[_Strengths | None, np.ndarray]:
    """Return the strengths in the largest response that is borne out, and the mask of guides left alone.

    A response is borne out by a second guide that shows some of it, or by the others' failure on the target.
    """
    energy, is_alone = np.maximum(hit_z**2 - threshold**2, 0).sum(axis=1), np.zeros(len(values), dtype=bool)
    for lead in np.argsort(-energy, kind="stable")[
        : min(np.count_nonzero(energy > threshold**2), _MOST_LEADS)
    ]:
        genes, rest = hit_z[lead] != 0, ~is_alone & (np.arange(len(values)) != lead)
        if not rest.any():
            is_alone[lead] = True
            break
        found = _strengths(values[:, genes], variances[:, genes], lead)
        share, error = found.pooled(rest)
        is_shown = share > max(_CLEAR_Z * error, _CONFIRMING_SHARE)
        # The best of several guides needs more evidence than they do together.
        is_shown |= (found.share > np.maximum((_CLEAR_Z + 0.5) * found.error, _CONFIRMING_SHARE))[rest].any()
        # Others that are too few to say either way do not leave it alone.
        is_refuted = share < max(2 * error, _CONFIRMING_SHARE) and share + 2 * error < 1 - _WEAK_SHARE
        if on_target is not None and found.is_weak(~is_alone)[rest].all():
            own, (theirs, their_error) = on_target.share[lead], on_target.pooled(rest)
            # One guide may lower its target too little to move anything. Several will hardly all do so.
            allowed = share + 2 * error + (_WEAK_SHARE if rest.sum() == 1 else 0)
            if theirs - 2 * their_error > own * (allowed + _CONFIRMING_SHARE):
                is_shown, is_refuted = False, True
            elif theirs + 2 * their_error < own * (1 - _WEAK_SHARE):
                is_shown = True
        if is_shown:
            return _strengths(values[:, genes], variances[:, genes], lead, refine=True), is_alone
        is_alone[lead] = is_refuted
    return None, is_alone


def _strengths(values: np.ndarray, variances: np.ndarray, lead: int, refine: bool = False) -> _Strengths:
    """Return each guide's slope on the leading guide's effects, or on those that all the guides suggest."""
    weights, response = 1 / variances, values[lead]
    if refine:  # the genes were chosen for the leader's large effects, which flatters it
        share = np.maximum(_strengths(values, variances, lead).share, 0)
        response = share @ (weights * values) / (share**2 @ weights)
    information = weights @ response**2
    return _Strengths((weights * values) @ response / information, information**-0.5)


def _cosines(values: np.ndarray, variances: np.ndarray, shares: np.ndarray, genes: np.ndarray) -> np.ndarray:
    """Return each guide's cosine with the others' mean, over the genes of this mask."""
    if genes.sum() < _FEWEST_FOR_COSINE:
        return np.full(len(values), np.nan)
    scaled = values[:, genes] / np.sqrt(shares @ variances[:, genes])
    others = shares @ scaled - shares[:, None] * scaled
    lengths = np.linalg.norm(scaled, axis=1) * np.linalg.norm(others, axis=1)
    return (scaled * others).sum(axis=1) / np.maximum(lengths, 1e-12)

"""What the controls show of one another: how much guides scatter, and which of them are not idle."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse, special

from dotears.core.screen import Guides, Screen, one_hot
from dotears.core.square import CONTROL
from dotears.effects.agreement import hit_threshold

NOT_IDLE = "controls that are not idle"

# Such a label may as well mean that no guide was called.
_UNSPECIFIC = re.compile(r"(neg(ative)?[-_ ]?)?(controls?|ctrl)|missing|none|nan?|unassigned|", re.IGNORECASE)
_NO_GUIDE = "controls without a guide"
_FEWEST_TO_DECIDE = 5  # perturbations, for their median to stand for no effect
_DECISIVE = 9.0  # times as far from that median, in squares
_CLEAR_EXCESS = 3.0  # standard errors of the typical gene's scatter
_FEWEST_CONTROL_GUIDES = 3
_RARE = 0.001  # the p-value below which a gene keeps its own scatter
_ROUNDS = 4


@dataclass(frozen=True)
class ControlCheck:
    """The control guides or labels that move genes, and those of which it cannot be told."""

    not_idle: list[str] = field(default_factory=list)
    undecided: list[str] = field(default_factory=list)


def with_labels_as_guides(screen: Screen) -> Screen:
    """Return the screen in which controls without a guide have their label as one, to be checked too."""
    guides = screen.guides or Guides(
        (), sparse.csr_array((len(screen.is_control), 0), dtype=bool), np.zeros(0, int)
    )
    lacking = screen.is_control & (np.diff(guides.assignment.indptr) == 0)
    if not lacking.any() or (screen.control_label is None and lacking.sum() == screen.is_control.sum()):
        return screen
    labels = (
        np.full(lacking.sum(), _NO_GUIDE) if screen.control_label is None else screen.control_label[lacking]
    )
    names, codes = np.unique(np.asarray(labels, dtype=str), return_inverse=True)
    code = np.full(len(lacking), -1)
    code[lacking] = codes
    marks = sparse.hstack([guides.assignment, one_hot(code, len(names))], "csr")
    owners = np.append(guides.perturbation, [CONTROL] * len(names))
    reads = None if guides.library_counts is None else np.append(guides.library_counts, np.zeros(len(names)))
    return replace(screen, guides=Guides((*guides.names, *names.tolist()), marks, owners, reads))


def check_controls(
    names: np.ndarray, values: np.ndarray, errors: np.ndarray, perturbed: np.ndarray
) -> ControlCheck:
    """Compare the control guides, whose `values` and `errors` are guides × genes, with one another.

    A label that may mean "no call" is held against the others. Among three or more, the median is right. Of
    two that differ, that one is right which the median of the `perturbed` rows agrees with.
    """
    known = np.isfinite(errors).all(axis=0)
    if len(names) < 2 or not known.any():
        return ControlCheck()
    values, errors = values[:, known], errors[:, known]
    is_sure = np.array([name != _NO_GUIDE and not _UNSPECIFIC.fullmatch(name) for name in names])
    is_sure |= ~is_sure.any()
    n_sure, weights = is_sure.sum(), errors[is_sure] ** -2
    if n_sure != 2:
        centre, error = (
            np.median(values[is_sure], axis=0),
            np.sqrt((1 if n_sure == 1 else np.pi / 2) / weights.sum(axis=0)),
        )
        moves = moves_genes(values - centre, np.hypot(errors, error))
        if 2 * moves[is_sure].sum() < n_sure or n_sure == 1:
            return ControlCheck(names[moves].tolist())
        return ControlCheck(undecided=names[moves].tolist())
    one, other = np.flatnonzero(is_sure)
    apart = (values[one] - values[other]) / np.hypot(errors[one], errors[other])
    if not moves_genes(apart[None], np.ones((1, len(apart))))[0]:
        centre = (weights * values[is_sure]).sum(axis=0) / weights.sum(axis=0)
        moves = moves_genes(values - centre, np.hypot(errors, weights.sum(axis=0) ** -0.5))
        return ControlCheck(names[moves & ~is_sure].tolist())
    genes = np.abs(apart) > hit_threshold(len(apart))
    usual = np.median(np.nan_to_num(perturbed[:, np.flatnonzero(known)[genes]]), axis=0)
    distance = np.sum(((values[:, genes] - usual) / np.hypot(errors[one], errors[other])[genes]) ** 2, axis=1)
    right, wrong = sorted([one, other], key=distance.__getitem__)
    if len(perturbed) >= _FEWEST_TO_DECIDE and distance[wrong] > _DECISIVE * distance[right]:
        return ControlCheck(names[np.arange(len(names)) != right].tolist())
    return ControlCheck(undecided=names[is_sure].tolist())


def moves_genes(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the mask of the control guides that move genes far beyond chance. Both are guides × genes."""
    limit = hit_threshold(values.size) ** 2
    return np.nansum(np.maximum((values / errors) ** 2 - limit, 0), axis=1) > limit


def scatter_without_effect(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return each gene's variance between control guides, beyond what their cells' noise explains.

    A gene's own estimate is too noisy to use unless it is clearly large. The others get the variance of
    the typical gene, if that is clearly above zero. One guide's strong off-target effect counts for little.
    """
    n_guides, n_genes = values.shape
    known = np.isfinite(values).all(axis=0) & np.isfinite(errors).all(axis=0)
    scatter = np.zeros(n_genes)
    if n_guides < _FEWEST_CONTROL_GUIDES or not known.any():
        return scatter
    values, variances, typical = values[:, known].astype(float), errors[:, known].astype(float) ** 2, 0.0
    for _ in range(_ROUNDS):  # which genes stand out depends on the typical scatter, and the reverse
        excess, weight = _excess_scatter(values, variances + typical)
        is_large = excess + n_guides - 1 > special.chdtri(n_guides - 1, _RARE)
        say = np.minimum(weight, np.quantile(weight, 0.9)) * ~is_large  # so that no few genes decide
        if say @ excess <= _CLEAR_EXCESS * np.sqrt(2 * (n_guides - 1) * say @ say) * (typical == 0):
            break
        typical += say @ excess / (say @ weight)
    scatter[known] = typical + is_large * excess / weight
    return scatter


def _excess_scatter(values: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each gene's Cochran's Q less its expected value, and how fast that grows with added variance."""
    weights = 1 / variances
    total = weights.sum(axis=0)
    terms = np.sort(weights * (values - (weights * values).sum(axis=0) / total) ** 2, axis=0)
    terms[-1] = np.minimum(terms[-1], np.maximum(2 * terms[-2], hit_threshold(len(values)) ** 2))
    return terms.sum(axis=0) - (len(values) - 1), total - (weights**2).sum(axis=0) / total

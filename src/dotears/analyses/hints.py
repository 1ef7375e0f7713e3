"""An edge list that guided the fit is no evidence for it."""

import logging
from collections.abc import Sequence

from dotears.evidence.links import Links

log = logging.getLogger(__name__)

_SAME_LIST = 0.9  # share of the shorter list's pairs; a filtered or extended copy is still the same list


def without_hint(references: Sequence[Links], hint: Links | None) -> list[Links]:
    """Return the references that are not the hint, going by their pairs and not by their names."""
    hinted = set() if hint is None else _pairs(hint)
    kept = []
    for reference in references:
        pairs = _pairs(reference)
        if (shared := len(pairs & hinted)) and shared >= _SAME_LIST * min(len(pairs), len(hinted)):
            log.warning("%s served as a hint for the fit, so it is not used as evidence.", reference.name)
        else:
            kept.append(reference)
    return kept


def _pairs(links: Links) -> set[frozenset[str]]:
    return set(map(frozenset, zip(links.pairs["source"], links.pairs["target"], strict=True)))

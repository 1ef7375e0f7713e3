"""What a bounded sample of the cells says of the genes, before all cells are read."""

import re
from dataclasses import dataclass

import numpy as np

from dotears._support.errors import InputError
from dotears.cells.halves import lots
from dotears.core.screen import Screen
from dotears.effects.design import Design

_SAMPLE_VALUES = 2**24
_FEWEST_SAMPLED, _MOST_SAMPLED = 500, 20_000
_MOST_CELLS_LOST = 0.01  # to one gene's non-finite values; beyond that, the gene goes instead
_DOMINANT_SHARE = 0.1  # of a cell's counts
_DOMINANT_RATIO = 4  # to an even share, which on a small panel is itself above `_DOMINANT_SHARE`
_MOST_REFERENCE_GENES = 1000
_MINOR_SHARE = 0.2  # of the totals; genes that hold less cannot move them much, and may all be responders
_NEGLIGIBLE_SHARE = 0.001
_TINY_PANEL = 20  # genes with counts
_MITOCHONDRIAL = re.compile("mt[-:]", re.IGNORECASE)
_FEWEST_MITOCHONDRIAL = 10  # counts in the median cell
_DYING_MADS, _DYING_RATIO = 5.0, 2.0  # a dying cell passes both, in its mitochondrial share


@dataclass(frozen=True, eq=False)
class Survey:
    """A sample of the cells, and the roles of the genes. Genes are numbered as the screen's columns."""

    sampled: np.ndarray  # places among the design's cells
    sample: np.ndarray  # those cells × `columns`
    columns: np.ndarray  # sorted: the genes that are wanted, and the reference genes
    reference: np.ndarray  # well-measured genes, most of which any perturbation is taken to leave alone
    dominant: np.ndarray  # left out of the cells' sizes
    spoilt: np.ndarray  # with too many non-finite values, and read as zero
    centre: np.ndarray | None  # taken from values that are not counts, so that squares keep their digits
    uses_totals: bool  # the sizes are the screen's totals, as it holds only some of the genes
    mitochondrial: np.ndarray
    dying_share: float  # a cell whose mitochondrial counts are more of its size than this is left out

    @property
    def is_tiny_panel(self) -> bool:
        """Whether so few genes make the sizes that they say more of those genes than of depth."""
        return 0 < len(self.reference) < _TINY_PANEL and not self.uses_totals


def n_sampled(design: Design, n_genes: int) -> int:
    """Return how many cells the survey holds: all of them, if they are samples."""
    bound = np.clip(_SAMPLE_VALUES // n_genes, _FEWEST_SAMPLED, _MOST_SAMPLED)
    return len(design.rows) if design.holds_samples else min(len(design.rows), int(bound))


def n_read(n_wanted: int, n_genes: int) -> int:
    """Return the most genes that are read for so many wanted ones."""
    return min(n_genes, n_wanted + _MOST_REFERENCE_GENES)


def survey_cells(screen: Screen, design: Design, wanted: np.ndarray) -> Survey:
    """Read a sample that follows the cells' names and not their order. `wanted` are columns."""
    n_genes = len(screen.genes)
    sampled = np.argsort(lots(screen.cell_names[design.rows], "survey"), kind="stable")
    sampled = sampled[: n_sampled(design, n_genes)]
    sample = screen.matrix.read(design.rows[sampled], np.arange(n_genes))[0]
    faults = ~np.isfinite(sample)
    sample[faults] = 0
    has_values = ~faults.all(axis=1)  # a cell without any value is no gene's fault
    spoilt = np.flatnonzero(faults.sum(axis=0) - (~has_values).sum() > _MOST_CELLS_LOST * has_values.sum())
    sample[:, spoilt] = 0
    mean = sample.sum(axis=0, dtype=np.float64) / max(1, has_values.sum())
    reference = dominant = np.zeros(0, dtype=int)
    uses_totals = False
    if screen.holds_counts:
        refuse_negative(sample)
        held = 1.0 if screen.totals is None else mean.sum() / screen.totals[design.rows[sampled]].mean()
        ranked = np.lexsort((np.array(screen.genes), -mean))[: np.count_nonzero(mean)]
        if held > _MINOR_SHARE:
            reference = ranked[:_MOST_REFERENCE_GENES]
        if not (uses_totals := held < 1 - _NEGLIGIBLE_SHARE):
            dominant = ranked[: _n_dominant(mean[ranked])]
    mitochondrial = np.flatnonzero([bool(_MITOCHONDRIAL.match(gene)) for gene in screen.genes])
    dying_share = np.inf
    if screen.holds_counts and not screen.holds_samples and len(mitochondrial) and not uses_totals:
        sizes = sample.sum(axis=1) - sample[:, dominant].sum(axis=1)
        dying_share = _dying_share(sample[sizes > 0][:, mitochondrial].sum(axis=1), sizes[sizes > 0])
    columns = np.union1d(wanted, reference)
    sample = sample if len(columns) == n_genes else sample[:, columns]
    centre = None if screen.holds_counts else mean[columns].astype(np.float32)
    if centre is not None:
        sample -= centre
    return Survey(
        sampled, sample, columns, reference, dominant, spoilt, centre, uses_totals, mitochondrial, dying_share
    )


def refuse_negative(counts: np.ndarray) -> None:
    """Refuse counts, or sums of them, that are below zero."""
    if counts.min(initial=0) < 0:
        raise InputError(
            "The counts include negative values. Correct them, choose another `layer`, or set `normalise` to "
            "false to use the values as they are."
        )


def _dying_share(counts: np.ndarray, sizes: np.ndarray) -> float:
    """Return the mitochondrial share that is far beyond the usual cell's, or inf with too few counts."""
    if not len(counts) or np.median(counts) < _FEWEST_MITOCHONDRIAL:
        return np.inf
    logs = np.log((counts + 0.5) / sizes)
    usual = np.median(logs)
    return float(np.exp(usual + max(_DYING_MADS * np.median(np.abs(logs - usual)), np.log(_DYING_RATIO))))


def _n_dominant(means: np.ndarray) -> int:
    """Return how many of the genes, in falling order, each hold a large share of what those before leave."""
    share = means / np.cumsum(means[::-1])[::-1]
    is_dominant = share > np.maximum(_DOMINANT_SHARE, _DOMINANT_RATIO / np.arange(len(means), 0, -1))
    return int(np.cumprod(is_dominant).sum())

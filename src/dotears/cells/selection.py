"""Which genes may be in the network, as far as the labels can tell, and their ranking."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dotears._support.errors import InputError
from dotears._support.wording import counted, format_names
from dotears.cells.view import NOT_MEASURED, SHARED_NAME, SquareView
from dotears.io.gene_lists import typed_genes
from dotears.io.limits import MAX_SELECTED, run_bytes
from dotears.io.options import ALL_GENES, DEFAULT_GENES, DEFAULT_MIN_CELLS, ScreenOptions
from dotears.io.symbols import Symbols, symbols_behind_date

NO_KNOCKDOWN = "no knockdown"
TOO_FEW_CELLS = "too few cells"
RIBOSOMAL = "ribosomal protein"
LOW_VARIANCE = "lower variance"
NOT_LISTED = "not in the list"
DATE = "a date, not a symbol"

_RIBOSOMAL = {
    "proteins": re.compile(r"RP(L|S|LP)(-?\d+[ABLXY]?\d?|A)(P\d+)?$", re.IGNORECASE),
    "prefix": re.compile("RP[LS]", re.IGNORECASE),  # the paper's rule, which takes the RPS6 kinases too
}
_OTHER_WAYS = (
    "set `method` to posterior, or estimate the effects alone (`dotears effects`, `estimate_effects`)"
)


@dataclass(frozen=True, eq=False)
class Candidates:
    """The genes that may be selected."""

    columns: np.ndarray  # in the user's order, if listed
    wanted: int
    listed: bool
    min_cells: int
    reasons: np.ndarray  # why each of the file's genes is not a candidate, or ""
    unknown: dict[str, str]  # listed names that match no column, and why

    @property
    def shortlist(self) -> int:
        """How many to read: those wanted, and spares for any whose values prove unusable."""
        return min(len(self.columns), self.wanted + max(10, self.wanted // 20))


def find_candidates(view: SquareView, options: ScreenOptions) -> Candidates:
    """Return the genes that `genes` lists, or those that are perturbed in enough cells."""
    prepared = view.layout.opened.prepared
    min_cells = options.min_cells or (2 if prepared else DEFAULT_MIN_CELLS)
    if (controls := view.n_controls) < min(min_cells, DEFAULT_MIN_CELLS):
        raise InputError(
            f"There are too few control cells: {controls} with the label "
            f"{format_names(view.layout.targets.controls)}. Name all the controls' labels with `control`, or "
            "lower `min_cells`."
        )
    genes = view.genes if prepared and options.genes is None else options.genes or DEFAULT_GENES
    unknown: dict[str, str] = {}
    is_listed = not isinstance(genes, int) and genes != ALL_GENES
    if isinstance(genes, int) or not is_listed:
        reasons = np.full(len(view.genes), "", dtype=object)
        reasons[view.sizes < min_cells] = TOO_FEW_CELLS
        reasons[[is_ribosomal(gene, options) for gene in view.genes]] = RIBOSOMAL
        reasons[view.sizes == 0] = NO_KNOCKDOWN
        columns = np.flatnonzero(reasons == "")
    else:
        columns, unknown = _listed_columns(view, genes)
        reasons = np.full(len(view.genes), NOT_LISTED, dtype=object)
        reasons[columns] = ""
    wanted = genes if isinstance(genes, int) else len(columns)
    if min(wanted, len(columns)) > MAX_SELECTED:
        raise InputError(
            f"A network of this method takes at most {MAX_SELECTED:,} genes, and `genes` asks for "
            f"{wanted:,}. Ask for fewer, or {_OTHER_WAYS}."
        )
    return Candidates(columns, wanted, is_listed, min_cells, reasons, unknown)


def require_enough(view: SquareView, candidates: Candidates, options: ScreenOptions) -> None:
    """Refuse a selection from which no square network can come."""
    if view.layout.screen.holds_samples:
        raise InputError(f"This method fits cells, and the rows are samples. To use them, {_OTHER_WAYS}.")
    if not view.sizes.any():
        raise InputError(
            f"No target in the column {view.layout.targets.key!r} "
            f"({format_names(view.layout.screen.perturbations, 4)}) is among the measured genes "
            f"({format_names(view.genes, 4)}) and alone in a cell, as this method needs. To use them all "
            f"the same, {_OTHER_WAYS}. If they should match, choose the column of targets with "
            "`target_key`, or the column of var that names the genes with `gene_key`. If they are guides, "
            "give their targets in a `guide_library`."
        )
    names, min_cells = np.array(view.genes, dtype=object), candidates.min_cells
    if len(candidates.columns) < 2:
        causes = [f"{name} ({why})" for name, why in candidates.unknown.items()]
        for why in (TOO_FEW_CELLS, RIBOSOMAL):
            causes += [f"{name} ({why})" for name in names[candidates.reasons == why]]
        if candidates.listed:
            cure = f"Write the names in `genes` as the screen does: {format_names(names, 4)}."
        else:
            causes += [f"{name} ({NOT_MEASURED})" for name in view.unmatched]
            cure = (
                f"This method needs genes that are measured, and perturbed in at least {min_cells} cells. "
                f"Lower `min_cells`, name the genes with `genes`, or {_OTHER_WAYS}. If the rows are pooled "
                "samples, set `units` to samples too."
            )
        raise InputError(
            f"A network needs 2 genes, and {len(candidates.columns)} can be used. "
            f"Left out: {format_names(causes)}. {cure}"
        )
    if view.sizes[candidates.columns].max() < min_cells:
        raise InputError(
            f"None of the listed genes is perturbed in at least {counted(min_cells, 'cell')}. "
            "List genes that were perturbed, or lower `min_cells`."
        )


def estimate_memory(view: SquareView, candidates: Candidates, study: bool) -> int:
    """Return the bytes for a run, before it is known which of the candidates are selected."""
    n_genes = candidates.shortlist
    n_perturbed = n_genes * view.sizes[candidates.columns].mean() if n_genes else 0
    n_cells = int(view.n_controls + n_perturbed)
    return run_bytes(len(view.target), n_cells, n_genes, study)


def is_ribosomal(gene: str, options: ScreenOptions) -> bool:
    """Return whether the selection takes this for a ribosomal protein's gene."""
    return bool(_RIBOSOMAL[options.ribosomal].match(gene))


def variances(power_sums: np.ndarray) -> np.ndarray:
    """Return each gene's variance from its values' number, sum and sum of squares. NaN for fewer than two."""
    number, total, squares = power_sums
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(number > 1, np.maximum(0, squares - total**2 / number) / (number - 1), np.nan)


def rank(variance: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Return the genes by falling variance. Ties go by name, so the file's order does not count."""
    return np.lexsort((np.array(names), -np.nan_to_num(variance, nan=-1).astype(np.float32)))


def _listed_columns(view: SquareView, genes: str | Sequence[str]) -> tuple[np.ndarray, dict[str, str]]:
    measured, aliases = view.layout.targets.measured, view.layout.targets.aliases
    known = [*view.genes, *measured.symbols.names, *measured.ids.names, *aliases]
    distinct, old_names = Symbols(view.genes), Symbols(aliases)
    columns, unknown = [], {}
    for name in typed_genes(genes, known):
        found = distinct.spelled(name) or measured.find(name)
        found = found or [aliases[old_names.names[position]] for position in old_names.spelled(name)]
        if len(found) == 1:
            columns += found
        else:
            unknown[name] = SHARED_NAME if found else DATE if symbols_behind_date(name) else NOT_MEASURED
    return np.array(list(dict.fromkeys(columns)), dtype=np.intp), unknown

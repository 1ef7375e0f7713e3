"""The share of cells that escape their perturbation, as Mixscape estimates it (Papalexi et al. 2021).

A perturbation's cells are a mixture of cells like the controls and cells with one response. The likelihood is
negative binomial in the genes that respond most clearly. It is tempered by how far the controls vary along
the response beyond what independent genes would.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from dotears.cells.halves import lots
from dotears.core.effects.effects import Effects
from dotears.core.screen import Block, CellMatrix, Screen, first_columns
from dotears.effects.blocks import UNWANTED, blocks_holding, each_block
from dotears.effects.design import Design

FEWEST_RESPONDERS = 10

_GENES, _CONTROLS, _MOST_CELLS, _STEPS = 30, 1500, 2000, 25
_FEWEST_CELLS = 20
_LARGEST_EXPONENT = 100


def with_escape(
    effects: Effects, screen: Screen, design: Design, sizes: np.ndarray, columns: np.ndarray
) -> Effects:
    """Return the effects with `escaped` for each perturbation that moves enough genes, and for its guides."""
    table = effects.perturbations.assign(escaped=np.nan)
    guides = None if effects.guides is None else effects.guides.assign(escaped=np.nan)
    rows = np.flatnonzero((table["responders"] >= FEWEST_RESPONDERS) & (table["cells"] >= _FEWEST_CELLS))
    if not len(rows):
        return replace(effects, perturbations=table, guides=guides)
    values, errors = effects.values.to_numpy(), effects.errors.to_numpy()
    genes = np.array([_clearest(values[row], errors[row]) for row in rows])
    order = np.argsort(lots(screen.cell_names[design.rows], "escape"), kind="stable")
    order = order[sizes[order] > 0]
    group = first_columns(design.groups)[order]
    controls = order[design.is_control[order]][:_CONTROLS]
    by_group, starts = order[np.argsort(group, kind="stable")], np.append(0, np.cumsum(np.bincount(group)))
    number_of = {name: number for number, name in enumerate(design.perturbations)}
    numbers = [number_of[name] for name in table.index[rows]]
    cells = [by_group[starts[number] : starts[number + 1]][:_MOST_CELLS] for number in numbers]
    owner = np.repeat(np.arange(len(rows)), list(map(len, cells)))
    cell = np.concatenate(cells)
    counts = _gather(screen.matrix, design.rows[cell], columns[genes][owner])
    read, places = np.unique(genes, return_inverse=True)
    fold = 2.0 ** np.nan_to_num(values[rows[:, None], genes])
    reference = _Reference.of(
        screen.matrix.read(design.rows[controls], columns[read])[0],
        sizes[controls],
        places.reshape(genes.shape),
        fold,
    )
    # Cells without a guide count as one more guide of their perturbation.
    guide = np.maximum(first_columns(design.guides.cells)[cell], -1)
    _, first, codes = np.unique(guide * len(rows) + owner, return_index=True, return_inverse=True)
    shares = _escaping_shares(counts, sizes[cell], owner, codes, fold, reference)
    escaped = np.bincount(owner, shares[codes]) / np.bincount(owner)
    by_guide = np.full(len(design.guides.names), np.nan)
    is_known = (guide[first] >= 0) & (np.bincount(codes) >= _FEWEST_CELLS)
    by_guide[guide[first][is_known]] = shares[is_known]
    table.loc[table.index[rows], "escaped"] = escaped
    if guides is not None:
        guides["escaped"] = guides.index.map(dict(zip(design.guides.names, by_guide, strict=True)))
    return replace(effects, perturbations=table, guides=guides)


@dataclass(frozen=True, eq=False)
class _Reference:
    """What some controls show of each perturbation's genes. Arrays are perturbation × gene."""

    counts: np.ndarray  # summed over the controls
    size: float  # of them all
    dispersion: np.ndarray
    temperature: np.ndarray  # of each perturbation

    @classmethod
    def of(cls, controls: np.ndarray, sizes: np.ndarray, genes: np.ndarray, fold: np.ndarray) -> "_Reference":
        """Return it for controls × genes counts, which are overwritten. `genes` are columns of those."""
        controls[~np.isfinite(controls)] = 0
        counts, squared_size = controls.sum(axis=0, dtype=float), sizes @ sizes
        rate = (counts + 0.5) / sizes.sum()
        squares = np.einsum("cg,cg->g", controls, controls, dtype=float)
        excess = squares - rate * (2 * np.einsum("c,cg->g", sizes, controls) + sizes.sum())
        dispersion = np.clip(excess / (rate**2 * squared_size) + 1, 0.01, 10)
        information = np.zeros(len(rate))
        for control, size in zip(controls, sizes, strict=True):
            weight = 1 / (1 + dispersion * rate * size)
            control[:] = (control - rate * size) * weight
            information += rate * size * weight
        logs = np.log(fold)
        observed = [np.sum((controls[:, own] @ log) ** 2) for own, log in zip(genes, logs, strict=True)]
        temperature = np.maximum(observed / np.sum(information[genes] * logs**2, axis=1), 1)
        return cls(counts[genes], sizes.sum(), dispersion[genes], temperature)


def _escaping_shares(
    counts: np.ndarray,
    sizes: np.ndarray,
    owner: np.ndarray,
    guide: np.ndarray,
    fold: np.ndarray,
    controls: _Reference,
) -> np.ndarray:
    """Return each guide's share of escaping cells, by expectation-maximisation.

    `counts` is cell × gene, in the genes of the cell's `owner`, by which the cells are sorted. `fold` is
    perturbation × gene: the change over all of its cells.
    """
    n_cells, of_guide = np.bincount(owner), np.bincount(guide)
    starts, guide_owner = np.append(0, np.cumsum(n_cells)), np.bincount(guide, owner).astype(int) // of_guide

    def summed(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        return sparse.csr_array((weights.astype(values.dtype), np.arange(len(owner)), starts)) @ values

    def by_cell(table: np.ndarray) -> np.ndarray:
        return np.repeat(table.astype(np.float32), n_cells, axis=0)

    # The controls that were read are few, so the level is that which the known fold change implies.
    total, size = summed(np.ones(len(owner)), counts), np.bincount(owner, sizes)[:, None]
    rate = (total + controls.counts + 0.5) / (size * fold + controls.size)
    spread = by_cell(rate * controls.dispersion) * sizes.astype(np.float32)[:, None]
    weight = counts + by_cell(1 / controls.dispersion)
    at_rest, shares = np.vecdot(weight, np.log1p(spread)), np.full(len(of_guide), 0.2)
    responding = np.maximum(1 + (fold - 1) / 0.8, fold / 4)
    for _ in range(_STEPS):
        changed = by_cell(responding)
        changed *= spread
        evidence = np.einsum("cg,cg->c", counts, by_cell(np.log(responding))) + at_rest
        evidence -= np.einsum("cg,cg->c", weight, np.log1p(changed, out=changed))
        against = np.exp(np.minimum(-evidence / controls.temperature[owner], _LARGEST_EXPONENT))
        for _ in range(5):  # these steps are cheap, and slow to settle
            responds = 1 / (1 + against * (shares / (1 - shares))[guide])
            escaping = of_guide - np.bincount(guide, responds)
            usual = np.bincount(guide_owner, escaping) / n_cells
            shares = ((escaping + usual[guide_owner]) / (of_guide + 1)).clip(1e-4, 1 - 1e-4)
        expected = rate * np.bincount(owner, responds * sizes)[:, None]
        responding = (summed(responds, counts) + 0.5 * responding) / (expected + 0.5)
    return shares


def _clearest(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the places of the largest z-scores."""
    n_genes = min(_GENES, len(values))
    return np.argpartition(np.fmax(np.abs(values / errors), 0), -n_genes)[-n_genes:].copy()


def _gather(matrix: CellMatrix, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return each row's values in its own columns, rows × columns."""
    result, blocks = np.zeros(columns.shape, dtype=np.float32), blocks_holding(matrix, rows)
    for block, picked in each_block(_pick, blocks, matrix, columns, label="Reading cells"):
        result[block.places[block.places != UNWANTED]] += picked
    return np.nan_to_num(result, copy=False, posinf=0)


def _pick(block: Block, matrix: CellMatrix, columns: np.ndarray) -> np.ndarray:
    """Return the wanted cells' values in their own columns, and 0 where those lie in another block."""
    lines, values = np.flatnonzero(block.places != UNWANTED), matrix.load(block)
    wanted = columns[block.places[lines]]
    local = np.searchsorted(block.columns, wanted).clip(max=len(block.columns) - 1)
    values = sparse.csr_array(values) if sparse.issparse(values) else values
    picked = values[np.repeat(lines, local.shape[1]), local.ravel()].reshape(local.shape)
    return np.where(block.columns[local] == wanted, picked, 0)

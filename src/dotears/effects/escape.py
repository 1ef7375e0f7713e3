"""The share of cells that escape their perturbation, as Mixscape estimates it (Papalexi et al. 2021).

A perturbation's cells are a mixture of cells like the controls and cells with one response. The likelihood is
negative binomial in the genes that respond most clearly. It is tempered by how far the controls vary along
the response beyond what independent genes would.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse, special

from dotears.cells.halves import lots
from dotears.core.effects.effects import Effects
from dotears.core.screen import CellMatrix, Screen, first_columns
from dotears.effects.design import Design

FEWEST_RESPONDERS = 10

_GENES, _CONTROLS, _MOST_CELLS, _STEPS = 30, 1500, 2000, 25
_FEWEST_CELLS = 20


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
    genes = np.array([np.argsort(-np.abs(np.nan_to_num(values[row] / errors[row])))[:_GENES] for row in rows])
    order = np.argsort(lots(screen.cell_names[design.rows], "escape"), kind="stable")
    order = order[sizes[order] > 0]
    group = first_columns(design.groups)[order]
    controls = order[design.is_control[order]][:_CONTROLS]
    by_group, starts = order[np.argsort(group, kind="stable")], np.append(0, np.cumsum(np.bincount(group)))
    number_of = {name: number for number, name in enumerate(design.perturbations)}
    numbers = [number_of[name] for name in table.index[rows]]
    cells = [by_group[starts[number] : starts[number + 1]][:_MOST_CELLS] for number in numbers]
    owner = np.repeat(np.arange(len(rows)), list(map(len, cells)))
    counts = _gather(screen.matrix, design.rows[np.concatenate(cells)], columns[genes][owner])
    read, places = np.unique(genes, return_inverse=True)
    reference = np.nan_to_num(screen.matrix.read(design.rows[controls], columns[read])[0])
    guide = first_columns(design.guides.cells)
    escaped, by_guide = np.empty(len(rows)), np.full(len(design.guides.names), np.nan)
    for place, (own, own_counts) in enumerate(
        zip(cells, np.split(counts, np.flatnonzero(np.diff(owner)) + 1), strict=True)
    ):
        of_controls = reference[:, places.reshape(genes.shape)[place]]
        fold = 2.0 ** np.nan_to_num(values[rows[place], genes[place]])
        present, codes = np.unique(guide[own], return_inverse=True)
        shares = escaping_shares(own_counts, sizes[own], codes, fold, of_controls, sizes[controls])
        escaped[place] = shares[codes].mean()
        is_known = (present >= 0) & (np.bincount(codes) >= _FEWEST_CELLS)
        by_guide[present[is_known]] = shares[is_known]
    table.loc[table.index[rows], "escaped"] = escaped
    if guides is not None:
        guides["escaped"] = guides.index.map(dict(zip(design.guides.names, by_guide, strict=True)))
    return replace(effects, perturbations=table, guides=guides)


def escaping_shares(
    counts: np.ndarray,
    sizes: np.ndarray,
    guide: np.ndarray,
    fold: np.ndarray,
    controls: np.ndarray,
    control_sizes: np.ndarray,
) -> np.ndarray:
    """Return each guide's share of escaping cells. `fold` is each gene's change over all the cells."""
    rate = (controls.sum(axis=0) + 0.5) / control_sizes.sum()
    usual = np.outer(control_sizes, rate)
    dispersion = np.clip(((controls - usual) ** 2 - usual).sum(axis=0) / (usual**2).sum(axis=0), 0.01, 10)
    score = ((controls - usual) / (1 + dispersion * usual)) @ np.log(fold)
    temperature = max(np.sum(score**2) / np.sum((usual / (1 + dispersion * usual)) @ np.log(fold) ** 2), 1)

    # The controls that were read are few, so the level is that which the known fold change implies.
    rate = (counts.sum(axis=0) + controls.sum(axis=0) + 0.5) / (sizes.sum() * fold + control_sizes.sum())
    mean = np.outer(sizes, rate)
    spread, weight = mean * dispersion, counts + 1 / dispersion
    at_rest = np.vecdot(weight, np.log1p(spread))
    n_cells, shares = np.bincount(guide), np.full(guide.max() + 1, 0.2)
    responding = np.maximum(1 + (fold - 1) / 0.8, fold / 4)
    for _ in range(_STEPS):
        evidence = (
            counts @ np.log(responding) - np.vecdot(weight, np.log1p(spread * responding)) + at_rest
        ) / temperature
        for _ in range(5):  # these steps are cheap, and slow to settle
            responds = special.expit(evidence - special.logit(shares)[guide])
            escaping = np.bincount(guide, 1 - responds)
            shares = ((escaping + escaping.sum() / len(guide)) / (n_cells + 1)).clip(1e-4, 1 - 1e-4)
        responding = (responds @ counts + 0.5 * responding) / (responds @ mean + 0.5)
    return shares


def _gather(matrix: CellMatrix, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return each row's values in its own columns, rows × columns."""
    result = np.zeros(columns.shape, dtype=np.float32)
    for block in matrix.blocks(rows):
        wanted, values = columns[block.places], matrix.load(block)
        cell, place = np.nonzero((wanted >= block.columns[0]) & (wanted <= block.columns[-1]))
        values = sparse.csr_array(values) if sparse.issparse(values) else values
        if len(cell):
            result[block.places[cell], place] = values[cell, wanted[cell, place] - block.columns[0]]
    return np.nan_to_num(result, posinf=0)

"""Counts of single cells from a saturating network, in memory or written in blocks."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData

from dotears._support.atomic import replacing
from dotears.cells.normalise import normalise
from dotears.core.screen import NO_COLUMN, Guides, Screen, one_hot
from dotears.core.square import CONTROL, SquareScreen
from dotears.io.matrix import Matrix
from dotears.simulation.generators.saturating.experiment import Experiment, SaturatingDesign, plan_experiment

_CONTROL_LABEL = "non-targeting"
_CONTROL_GUIDES = 20
_ESCAPING_CELLS = 0.1  # the share in which the guide does nothing
_PROGRAMME_NOISE = 0.5  # a programme's standard deviation between cells
_BATCH_NOISE = 0.1  # that of a gene's log capture between batches
_DEPTH_SPREAD = 0.4  # that of the log of a cell's depth
_BLOCK_VALUES = 2**18  # small enough for the processor's cache


@dataclass(frozen=True, eq=False)
class _Labels:
    perturbation: np.ndarray  # each cell's, or CONTROL
    guide: np.ndarray  # each cell's, by number; the control guides come last
    batch: np.ndarray
    guide_names: tuple[str, ...]
    guide_perturbation: np.ndarray


@dataclass(frozen=True, eq=False)
class SaturatingScreen:
    """Simulated counts, cells × genes, and the experiment that holds their truth."""

    experiment: Experiment
    labels: _Labels
    counts: np.ndarray

    @property
    def screen(self) -> Screen:
        """The cells on their two axes."""
        experiment, labels = self.experiment, self.labels
        guides = one_hot(labels.guide, len(labels.guide_names))
        return Screen(
            genes=experiment.genes,
            perturbations=experiment.perturbations,
            target_columns=np.where(
                experiment.targets < len(experiment.genes), experiment.targets, NO_COLUMN
            ),
            cell_names=pd.RangeIndex(len(self.counts)),
            assignment=one_hot(labels.perturbation, len(experiment.targets)),
            is_control=labels.perturbation == CONTROL,
            matrix=Matrix(self.counts, "the simulated screen"),
            holds_counts=True,
            guides=Guides(labels.guide_names, guides, labels.guide_perturbation),
            batch=labels.batch,
            simulated=True,
        )

    def square_view(self) -> SquareScreen:
        """Return the controls and the cells of measured targets, on every gene that controls express."""
        experiment, labels = self.experiment, self.labels
        is_control = labels.perturbation == CONTROL
        target = np.where(is_control, CONTROL, experiment.targets[labels.perturbation])
        cells = target < len(experiment.genes)
        counts, target, batch = self.counts[cells], target[cells], labels.batch[cells]
        totals = counts.sum(axis=1, dtype=np.float64)
        values = normalise(counts, totals, target, batch)
        square = SquareScreen(
            experiment.genes, values, target, batch, labels.guide[cells], counts, totals, simulated=True
        )
        return square.only(np.array(experiment.genes)[self.counts[is_control].any(axis=0)].tolist())

    def to_anndata(self) -> AnnData:
        """Return the counts labelled as simulated, with the direct edges in `uns["true_edges"]`."""
        return _annotated(self.counts, self.experiment, self.labels)


def saturating_screen(design: SaturatingDesign, rng: np.random.Generator) -> SaturatingScreen:
    """Return Poisson counts of cells that each settle under their own guide, noise and programmes."""
    experiment = plan_experiment(design, rng)
    labels = _deal_labels(experiment, rng)
    return SaturatingScreen(experiment, labels, np.vstack(list(_count_blocks(experiment, labels, rng))))


def write_saturating_screen(path: Path, design: SaturatingDesign, rng: np.random.Generator) -> Experiment:
    """Write the cells of `saturating_screen` as an `.h5ad` file, holding one block at a time."""
    experiment = plan_experiment(design, rng)
    labels = _deal_labels(experiment, rng)
    with replacing(path) as partial:
        _annotated(None, experiment, labels).write_h5ad(partial)
        with h5py.File(partial, "r+") as file:
            counts = file.create_dataset("X", (len(labels.guide), design.n_genes), np.float32)
            counts.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
            start = 0
            for block in _count_blocks(experiment, labels, rng):
                counts[start : start + len(block)] = block
                start += len(block)
    return experiment


def _deal_labels(experiment: Experiment, rng: np.random.Generator) -> _Labels:
    design = experiment.design
    n_targets, per_target = experiment.left_by_guide.shape
    sizes = [design.n_controls, *experiment.n_cells]
    perturbation = rng.permutation(np.repeat(np.arange(CONTROL, n_targets), sizes))
    guide = np.where(
        perturbation == CONTROL,
        n_targets * per_target + rng.integers(_CONTROL_GUIDES, size=len(perturbation)),
        perturbation * per_target + rng.integers(per_target, size=len(perturbation)),
    )
    names = [f"{name}_g{number + 1}" for name in experiment.perturbations for number in range(per_target)]
    names += [f"{_CONTROL_LABEL}_g{number + 1}" for number in range(_CONTROL_GUIDES)]
    owners = np.append(np.repeat(np.arange(n_targets), per_target), np.full(_CONTROL_GUIDES, CONTROL))
    return _Labels(perturbation, guide, rng.integers(design.n_batches, size=len(guide)), tuple(names), owners)


def _count_blocks(experiment: Experiment, labels: _Labels, rng: np.random.Generator) -> Iterator[np.ndarray]:
    design, n_all = experiment.design, len(experiment.gene_noise)
    capture = experiment.capture * rng.lognormal(0, _BATCH_NOISE, (design.n_batches, design.n_genes))
    step = max(1, _BLOCK_VALUES // n_all)
    for start in range(0, len(labels.guide), step):
        cells = slice(start, start + step)
        perturbation, guide = labels.perturbation[cells], labels.guide[cells]
        n_cells = len(guide)
        log_gain = rng.standard_normal((n_cells, n_all), dtype=np.float32) * experiment.gene_noise
        log_gain += rng.normal(0, _PROGRAMME_NOISE, (n_cells, design.n_programmes)) @ experiment.loadings
        hit = (perturbation != CONTROL) & (rng.random(n_cells) > _ESCAPING_CELLS)
        log_gain[hit] += experiment.log_gain(perturbation[hit], experiment.left_by_guide.ravel()[guide[hit]])
        levels = experiment.network.levels(np.exp(log_gain))[:, : design.n_genes]
        depth = rng.lognormal(0, _DEPTH_SPREAD, (n_cells, 1))
        yield rng.poisson(depth * capture[labels.batch[cells]] * levels).astype(np.float32)


def _annotated(counts: np.ndarray | None, experiment: Experiment, labels: _Labels) -> AnnData:
    obs = pd.DataFrame(
        {
            "gene": pd.Categorical.from_codes(
                labels.perturbation - CONTROL, [_CONTROL_LABEL, *experiment.perturbations]
            ),
            "guide": pd.Categorical.from_codes(labels.guide, list(labels.guide_names)),
            "batch": pd.Categorical(labels.batch + 1),
        },
        index=[f"cell{number}" for number in range(len(labels.guide))],
    )
    truth = experiment.truth
    rows, columns = np.nonzero(truth.to_numpy())
    edges = {
        "source": truth.index[rows],
        "target": truth.columns[columns],
        "weight": truth.to_numpy()[rows, columns],
    }
    uns = {"simulated": True, "true_edges": pd.DataFrame(edges)}
    return AnnData(counts, obs=obs, var=pd.DataFrame(index=list(experiment.genes)), uns=uns)

"""From the sums of some cells to their table of effects, a block of genes at a time."""

from typing import Any

import numpy as np

from dotears._support import parallel
from dotears._support.errors import InputError
from dotears.effects import artefacts
from dotears.effects.against_controls import AgainstControls
from dotears.effects.contrasts import Contrasts, Groups, differences, fold_changes
from dotears.effects.corrections import (
    BLOCK_VALUES,
    ContrastTable,
    add_guide_scatter,
    allow_for_few_replicates,
    remove_composition,
)
from dotears.effects.design import Design
from dotears.effects.expectation import Model
from dotears.effects.joint import JointModel
from dotears.effects.sums import Sums, float_type
from dotears.effects.survey import Survey, refuse_negative

FEWEST_BLOCK_GENES = 16

_THREADS = 4  # each holds its own temporary arrays
_MANY_DEGREES = 200  # of freedom, with which a gene's noise is as good as known


def estimate_table(
    design: Design, survey: Survey, sums: Sums, sizes: np.ndarray, in_sample: bool
) -> ContrastTable:
    """Return the effects in the cells whose size is above 0.

    The results take the place of `sums`, and with `in_sample` the residuals take that of the survey's sample.
    """
    counts = survey.centre is None
    kind: Any = JointModel if design.is_joint else AgainstControls
    n_rows = len(sizes) if design.is_joint else design.groups.shape[1]
    dtype = float_type(1 if design.holds_samples else n_rows, len(survey.columns))
    model: Model = kind(design, sizes, survey.sampled, counts, dtype)
    if model.n_free < 1:
        raise InputError(
            "The errors come from replicates, and there are none: every row is fitted exactly. Give two or "
            "more for the controls or for some perturbations, or use fewer batches and `covariates`."
        )
    table = _contrasts(design, survey, sums, sizes, model, in_sample)
    if design.holds_samples or model.n_free < _MANY_DEGREES:
        allow_for_few_replicates(table, model.n_free)
    if counts:
        remove_composition(table, design, survey, sizes)
    add_guide_scatter(table, design, survey, sizes)
    if design.holds_samples:
        order = np.argsort(survey.sampled[sizes[survey.sampled] > 0])
        artefacts.allow_for_uneven_samples(table.values, table.errors, table.residuals[order], design, sizes)
    elif counts:
        table.faults["depth"] = artefacts.add_depth_error(
            table.errors, table.residuals, design, sizes, survey.sampled
        )
    if design.sample is not None:
        table.faults["samples"] = artefacts.add_sample_variance(table.values, table.errors, design, sizes)
    return table


def _contrasts(
    design: Design, survey: Survey, sums: Sums, sizes: np.ndarray, model: Model, in_sample: bool
) -> ContrastTable:
    groups = Groups(design, sizes, survey.sampled, model, sums.groups.dtype)
    n_genes, n_guides, n_sampled = len(survey.columns), len(sums.guides), groups.is_sampled.sum()
    table = ContrastTable(
        values=sums.groups,
        errors=sums.squares,
        guide_values=sums.guides,
        guide_errors=np.empty_like(sums.guides),
        residuals=survey.sample[:n_sampled]
        if in_sample
        else np.empty((n_sampled, n_genes), dtype=np.float32),
        mean=np.empty(n_genes),
        noise=np.empty(n_genes),
        agreement=np.full(n_guides, np.nan),
        flags=np.full(n_guides, "", dtype=object),
    )
    width = max(FEWEST_BLOCK_GENES, BLOCK_VALUES // model.n_rows)
    blocks = [slice(start, start + width) for start in range(0, n_genes, width)]
    items = [(sums.of_genes(genes), survey.sample[:, genes]) for genes in blocks]
    shared = model, groups, survey.centre is None
    results = parallel.map(_contrast_block, items, *shared, label="Estimating effects", threads=_THREADS)
    for genes, result in zip(blocks, results, strict=True):
        for name, part in vars(result).items():
            getattr(table, name)[..., genes] = part
    return table


def _contrast_block(item: tuple[Sums, np.ndarray], model: Model, groups: Groups, counts: bool) -> Contrasts:
    sums, sample = Sums(*map(np.ascontiguousarray, vars(item[0]).values())), item[1]
    if counts:
        refuse_negative(sums.groups)
    # A group without cells and a gene without counts give NaN, which stands for "unknown" from here on.
    with np.errstate(all="ignore"):
        result = (fold_changes if counts else differences)(sums, sample, model.expect(sums), groups)
    for values, errors in ((result.values, result.errors), (result.guide_values, result.guide_errors)):
        unknown = ~np.isfinite(values + errors + result.noise)
        values[unknown], errors[unknown] = np.nan, np.inf
    result.residuals[~np.isfinite(result.residuals)] = 0
    return result

"""DCDI (Brouillard et al. 2020), for perfect interventions on known targets."""

import logging
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dotears._support.errors import InputError
from dotears._support.progress import track
from dotears.core.square import SquareScreen
from dotears.methods.baselines.cycles import without_cycles
from dotears.methods.baselines.dcdi_options import DcdiOptions, FlowDcdiOptions
from dotears.methods.baselines.inputs import on_varying_genes
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method, Tuning, fixed_l1, read_options
from dotears.methods.settings import FitSettings

if TYPE_CHECKING:
    from dotears.methods.baselines.dcdi_training import Trainer

log = logging.getLogger(__name__)

_WINDOW = 100  # steps between looks at the held-out cells
_STATIONARY = 1e-4  # change of the held-out objective per step
_FEASIBLE = 1e-8
_MOST_GENES = 300  # the penalty's weight must reach about exp(2 genes), and stay a finite double


@on_varying_genes
def fit_gaussian(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Fit DCDI-G, in which each gene is Gaussian around a neural function of its parents."""
    return _fit(screen, settings, "dcdi-g", DcdiOptions)


@on_varying_genes
def fit_flow(screen: SquareScreen, settings: FitSettings) -> Estimate:
    """Fit DCDI-DSF, in which a neural function of its parents sets each gene's deep sigmoidal flow."""
    return _fit(screen, settings, "dcdi-dsf", FlowDcdiOptions)


def _fit(screen: SquareScreen, settings: FitSettings, method: str, kind: type[DcdiOptions]) -> Estimate:
    options, l1 = read_options(kind, settings, method), fixed_l1(settings, method)
    if len(screen.genes) > _MOST_GENES:
        raise InputError(f"The method {method!r} takes {_MOST_GENES} genes at most. Choose fewer `genes`.")
    from dotears.methods.baselines.dcdi_training import Trainer

    trainer = Trainer(screen, options, l1, np.random.default_rng(settings.seed))
    details = _train(trainer, options, method)
    if not details["converged"]:
        log.warning("%s stopped unconverged after %d steps. Raise the option `steps`.", method, options.steps)
    return Estimate((without_cycles(_likely(trainer)) > 0).astype(np.float64), details)


@dataclass
class _Constraint:
    """The augmented Lagrangian's terms for h, the normalised measure of cycles."""

    multiplier: float = 0.0
    weight: float = 1e-8
    last: float = np.inf

    def cost(self, h: float) -> float:
        return (self.multiplier + 0.5 * self.weight * h) * h

    def tighten(self, h: float) -> None:
        self.multiplier += self.weight * h
        if h > 0.9 * self.last:
            self.weight *= 2
        self.last = h


def _train(trainer: "Trainer", options: DcdiOptions, method: str) -> dict[str, Any]:
    constraint = _Constraint()
    recent: list[float] = []
    best, patience = np.inf, options.patience
    for done in track(iter(range(0, options.steps, _WINDOW)), f"{method}, hundreds of steps"):
        steps = min(done + _WINDOW, options.steps)
        loss, sparsity, h = trainer.advance(steps - done, constraint.multiplier, constraint.weight)
        objective = loss + sparsity + constraint.cost(h)
        if not np.isfinite(objective):
            raise InputError(f"The method {method!r} diverged. Lower the option `learning_rate`.")
        recent = [*recent[-2:], objective]
        if h <= _FEASIBLE and np.array_equal(likely := _likely(trainer), without_cycles(likely)):
            if steps % (10 * _WINDOW) == 0:
                patience = options.patience if objective < best else patience - 1
                best = min(best, objective)
            if not patience:
                break
        elif steps % (2 * _WINDOW) == 0 and len(recent) == 3 and _stalled(*recent):
            constraint.tighten(h)
            recent[-1] = loss + sparsity + constraint.cost(h)
            trainer.restart_optimiser()
    return {"held_out_loss": loss, "constraint": h, "steps": steps, "converged": not patience}


def _stalled(first: float, middle: float, last: float) -> bool:
    """Return whether the objective moved steadily, and not clearly downwards."""
    return min(first, last) < middle < max(first, last) and (last - first) / _WINDOW > -_STATIONARY


def _likely(trainer: "Trainer") -> np.ndarray:
    """Return the log odds of the edges that are more likely than not, and zero elsewhere."""
    return np.maximum(trainer.log_odds(), 0)


_GAUSSIAN = Method(
    name="dcdi-g",
    summary="learns a neural model of each gene, with Gaussian noise, under a constraint of acyclicity",
    role="baseline",
    fit_cells=fit_gaussian,
    settings=("l1", "seed"),
    # The loss is a mean over genes and the penalty one over pairs, so this keeps an edge's price the same.
    own_l1=lambda n_genes: 0.01 * max(n_genes, 10),
    options=DcdiOptions,
    weighted=False,
    package="jax",
    tuning=Tuning(on_linear_data={"hidden_layers": 0}, for_warming_up={"steps": 1}),
    cost="slow",
    citation="Brouillard et al. (2020). Differentiable causal discovery from interventional data. NeurIPS.",
)
METHODS = (
    _GAUSSIAN,
    replace(
        _GAUSSIAN,
        name="dcdi-dsf",
        summary="is DCDI with a normalising flow for each gene's density",
        fit_cells=fit_flow,
        options=FlowDcdiOptions,
    ),
)

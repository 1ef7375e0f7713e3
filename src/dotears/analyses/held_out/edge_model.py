"""The least-squares weights of given edges, loops allowed, for a table of total effects."""

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from dotears.analyses.grid import CONFIRMING_Z, RESPONDING_Z, Measured
from dotears.analyses.held_out.fits import Edges

_HALVINGS = 30
_STEPS = 15  # of L-BFGS in a round
_RIDGE = 0.25  # a prior of 2 for the size of a weight, which matters only where parents move together


class EdgeModel:
    """The weights of the edges, and the activities of the `active` sources, which are those with an edge.

    With the total effects T = (I − W)⁻¹ among the sources, perturbation k moves source i by
    `activity[k] · T[k, i] / T[k, k]`, and every node by the weighted sum of how far its parents move.
    """

    def __init__(self, edges: Edges, effects: Measured, pushes: np.ndarray) -> None:
        """Take each source's activity from its own gene, or where that did not move, from the others."""
        self.active = np.unique(edges.sources)
        self.parents, self.targets = np.searchsorted(self.active, edges.sources), edges.targets
        self.inner = np.isin(self.targets, self.active)
        self.among_sources = self.parents[self.inner], np.searchsorted(self.active, self.targets[self.inner])
        self.precision = effects.inverse_errors[self.active] ** 2
        own = np.diag(effects.values) * pushes
        clear = own >= RESPONDING_Z * effects.own_errors
        usual = np.median(own[clear]) if clear.any() else 1.0
        self.activity = (pushes * np.where(clear, own, usual))[self.active]
        self.free = np.zeros(len(self.active), dtype=bool)  # the activities that are fitted
        self.weights = np.zeros(len(edges))

    def start(self, values: np.ndarray) -> None:
        """Regress each target's effects on the clear effects on its parents, as they were measured."""
        moved = values[:, self.active].astype(float)
        moved[moved**2 * self.precision[:, self.active] < CONFIRMING_Z**2] = 0
        np.fill_diagonal(moved, self.activity)
        for target, members in pd.Series(self.targets).groupby(self.targets).indices.items():
            inputs = moved[:, self.parents[members]]
            weighted = inputs.T * self.precision[:, target]
            gram = weighted @ inputs + _RIDGE * np.eye(len(members))
            self.weights[members] = np.linalg.lstsq(gram, weighted @ values[:, target], rcond=None)[0]
        # A loop that does not damp out is a poor start, and the search would not find its way back.
        without_edges = np.sum(values**2 * self.precision)
        for _ in range(_HALVINGS):
            if self._loss(self.weights, self.activity, values)[0] <= without_edges:
                return
            self.weights /= 2

    def improve(self, values: np.ndarray, price: float) -> np.ndarray:
        """Lower the loss, and return the predicted effects, active source × node.

        An activity is fitted too if that promises to lower the loss by more than `price`.
        """
        moved, _, matrix = self._propagate(self.weights, self.activity)
        # Scaling every number by its rough standard error spares the search most of its steps.
        onward = self.precision @ matrix.power(2).T
        reach = self.precision.copy()
        reach[:, self.active] += onward
        information = self._at_edges(moved**2, reach) + _RIDGE
        upstream = ((moved**2 - np.diag(self.activity**2)) * onward).sum(axis=0)
        scale, stretch_scale = information**-0.5, (upstream + 1) ** -0.5
        stretch_slope = self._loss(self.weights, self.activity, values)[2]
        self.free |= (stretch_slope / 2 * stretch_scale) ** 2 > price
        stretch_scale = stretch_scale * self.free
        n_edges = len(self.weights)

        def unpack(step: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            stretch = np.exp(np.clip(step[n_edges:] * stretch_scale, -10, 10))
            return (
                (self.weights + step[:n_edges] * scale) * stretch[self.parents],
                self.activity / stretch,
                stretch,
            )

        def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
            weights, activity, stretch = unpack(step)
            loss, by_weight, by_stretch = self._loss(weights, activity, values)
            return loss, np.append(by_weight * stretch[self.parents] * scale, by_stretch * stretch_scale)

        start = np.zeros(n_edges + len(self.active))
        found = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS})
        self.weights, self.activity, _ = unpack(found.x)
        moved, _, matrix = self._propagate(self.weights, self.activity)
        return moved @ matrix

    def _propagate(
        self, weights: np.ndarray, activity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
        """Return the sources' effects on one another, T, and the weights as source × node."""
        system = np.eye(len(self.active))
        system[self.among_sources] -= weights[self.inner]
        total = np.linalg.inv(system)
        matrix = sparse.csr_array((weights, (self.parents, self.targets)), shape=self.precision.shape)
        return total * (activity / np.diag(total))[:, None], total, matrix

    def _loss(
        self, weights: np.ndarray, activity: np.ndarray, values: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the loss, and its slopes in each weight and in the log of each source's stretch.

        A stretch multiplies a source's weights and divides its activity. That changes only what it passes on.
        """
        try:
            with np.errstate(divide="raise", over="raise", invalid="raise"):
                moved, total, matrix = self._propagate(weights, activity)
        except (np.linalg.LinAlgError, FloatingPointError):  # a loop with a gain of 1 has no steady state
            return np.inf, np.zeros_like(weights), np.zeros_like(activity)
        residuals = moved @ matrix - values
        pull = 2 * residuals * self.precision
        by_moved = pull @ matrix.T
        by_log_activity = (by_moved * moved).sum(axis=1)
        by_total = (by_moved * activity[:, None] - np.diag(by_log_activity)) / np.diag(total)[:, None]
        by_weight = self._at_edges(moved, pull) + 2 * _RIDGE * weights
        left, right = self.among_sources
        by_weight[self.inner] += np.einsum("ke,ke->e", total[:, left], by_total @ total[right].T)
        by_stretch = np.bincount(self.parents, by_weight * weights) - by_log_activity
        return float(np.vdot(residuals, pull) / 2 + _RIDGE * weights @ weights), by_weight, by_stretch

    def _at_edges(self, by_source: np.ndarray, by_node: np.ndarray) -> np.ndarray:
        """Return `by_source.T @ by_node` at the edges only."""
        return np.einsum("ke,ke->e", by_source[:, self.parents], by_node[:, self.targets])

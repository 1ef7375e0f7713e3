"""The record of `posterior`."""

from dataclasses import dataclass

from dotears._support.options import Level, PositiveCount, option
from dotears.core.effects.effects import Effects
from dotears.methods.estimate import Estimate
from dotears.methods.record import Method, MethodOptions, read_options
from dotears.methods.settings import FitSettings

NAME = "posterior"


@dataclass(frozen=True)
class PosteriorOptions(MethodOptions):
    """When the rounds of the fit end."""

    max_rounds: PositiveCount = option(200, "The rounds after which the fit gives up, with a warning.")
    tolerance: Level = option(
        0.005,
        "The fit has converged when a round moves the probabilities by less than this share of their sum.",
    )


def fit(effects: Effects, settings: FitSettings) -> Estimate:
    """Return the weight and the log odds of an edge from each single perturbation to each gene."""
    from dotears.methods.posterior.fitting import fit_posterior  # numba loads only when it is needed

    return fit_posterior(effects, settings, read_options(PosteriorOptions, settings, NAME))


METHODS = (
    Method(
        name=NAME,
        summary="gives each edge a probability, from every perturbation's effect on every gene",
        role="ours",
        fit_effects=fit,
        settings=("hints", "regulators"),
        options=PosteriorOptions,
        allows_loops=True,
    ),
)

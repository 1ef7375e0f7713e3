"""What every method takes besides its data. The command line's help imports this, so it is light."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from dotears._support.options import Count, Name, Names, Number, Options, PositiveCount, option


@dataclass(frozen=True)
class FitSettings(Options):
    """The parameters `fit.*`. A method's record says which of them it reads."""

    l1: Number | Literal["cv"] | None = option(
        None,
        "The lasso penalty λ, or cv to choose it by cross-validation. By default each method has its own, "
        "which is 0.1 for dotears.",
        metavar="X|cv",
        aliases=("--lambda1",),
    )
    solver: Literal["order", "lagrangian"] = option(
        "order", "The solver of dotears: order, or the paper's slower lagrangian.", metavar="order|lagrangian"
    )
    restarts: Count = option(0, "Further searches for a better optimum.", metavar="N")
    time_budget: Number | None = option(None, "Seconds to spend on such searches.", metavar="SECONDS")
    threads: PositiveCount | None = option(
        None, "Threads for the fit; by default, every core. The result does not depend on it.", metavar="N"
    )
    seed: Count = option(0, "The seed for restarts, folds and the methods that draw at random.", metavar="N")
    options: Mapping[str, Any] = option(
        {}, "The chosen method's own options.", tidy=lambda value: {} if value is None else value
    )
    hints: Name | None = option(
        None,
        "An edge list that posterior takes as a hint, trusted as far as the screen bears it out.",
        metavar="FILE",
        wanted="a path",
    )
    regulators: Name | Names | None = option(
        None,
        "Transcription factors, as a file or a list. posterior prefers them as the source of a group's "
        "edges.",
        metavar="FILE",
        wanted="a path or a list of names",
    )

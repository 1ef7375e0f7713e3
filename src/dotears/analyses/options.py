"""How hard a network is put to the test."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge

from dotears._support.options import Count, Level, Options, PositiveCount, PositiveNumber, option


@dataclass(frozen=True)
class TrustOptions(Options):
    """The parameters `trust.*`."""

    label = "`trust.{}`"

    resamples: Literal[0] | Annotated[int, Ge(10)] | None = option(
        None,
        "The refits behind each edge's confidence; 0 for none. By default, by cost and size.",
        wanted="0 (off), a whole number of 10 or more, or left out",
    )
    shuffles: Annotated[int, Ge(100)] = option(4000, "The shuffled networks behind each chance level.")
    edges_per_gene: PositiveNumber = option(1.0, "Methods are compared on so many of their strongest edges.")
    level: Level = option(0.05, "The accepted risk that any method passes a test by luck.")
    seed: Count = option(0, "The seed for shuffles and refits.")
    shortlist: PositiveCount = option(50, "The most edges on the shortlist.")

    def edge_budget(self, n_genes: int) -> int:
        """Return the number of edges on which methods are compared."""
        return max(1, round(self.edges_per_gene * n_genes))

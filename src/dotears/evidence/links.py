"""Links between genes that are known from outside the screen."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from dotears._support.errors import InputError

_FORMAT = 1


def pair_table(rows: Iterable[tuple[str, str, float]] = (), directed: bool = False) -> pd.DataFrame:
    """Return `source`, `target` and `score`, sorted, with each link once at its best score.

    A gene's link to itself is dropped.
    """
    best: dict[tuple[str, str], float] = {}
    for source, target, score in rows:
        if source != target:
            pair = (source, target) if directed or source < target else (target, source)
            best[pair] = max(score, best.get(pair, score))
    ordered = [(*pair, score) for pair, score in sorted(best.items())]
    return pd.DataFrame(ordered, columns=["source", "target", "score"]).astype({"score": float})


@dataclass(frozen=True, eq=False)
class Links:
    """The links from one source, and the genes that it cannot judge."""

    name: str
    pairs: pd.DataFrame = field(
        default_factory=pair_table
    )  # source, target, score (0 to 1; 1 in a plain list)
    unmapped: tuple[str, ...] = ()  # genes that the source does not know: their pairs are not judged
    unavailable: str | None = None  # why there is no answer at all
    simulated: bool = False
    directed: bool = False  # True: `source` acts on `target`
    taxon: int | None = None  # the species that was looked up in STRING

    def to_json(self) -> dict[str, Any]:
        """Return the links as JSON values, with the version of their format."""
        pairs = self.pairs[["source", "target", "score"]].to_numpy(dtype=object).tolist()
        return {"format": _FORMAT, **vars(self), "pairs": pairs, "unmapped": list(self.unmapped)}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Links":
        """Read what `to_json` gave."""
        if stored.get("format") != _FORMAT:
            raise InputError(
                "These links were stored by another version of dotears. Delete them and run again."
            )
        return cls(
            stored["name"],
            pair_table(stored["pairs"], stored["directed"]),
            tuple(stored["unmapped"]),
            stored["unavailable"],
            stored["simulated"],
            stored["directed"],
            stored.get("taxon"),
        )

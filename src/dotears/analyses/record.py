"""The base class of an analysis, which says all that the study shows of one result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import pandas as pd
from matplotlib.figure import Figure

from dotears.analyses.blocks import Block
from dotears.analyses.findings import Findings

# Takes a reference in full, and returns its mark for the text, such as " [2]". None has no mark.
Cite: TypeAlias = Callable[[str | None], str]
Content: TypeAlias = bytes | Callable[[Path], object]

FALSE_DISCOVERY_RATE = (
    "Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful approach "
    "to multiple testing. Journal of the Royal Statistical Society B 57, 289."
)


@dataclass(frozen=True)
class NotApplicable:
    """What `compute` returns for a screen that lacks its data. A cause is listed under "Left out"."""

    cause: str = ""


@dataclass(frozen=True)
class Omission:
    """One line of the page's section "Left out"."""

    what: str
    why: str
    names: Sequence[str] = ()


class Analysis:
    """One result of a study, with its tables, figures, metrics, methods and part of the page.

    A subclass overrides what it has to show, and is listed in `registry.ANALYSES`. Its static method
    `compute` becomes a node of the study. The names of that method's parameters say what it is given: the
    result of another analysis, or one of the inputs in docs/code.md. An analysis without `compute` shows what
    the study's earlier steps made. The other methods only present `result` and `findings`.
    """

    name: ClassVar[str]  # of its node and of its result
    title: ClassVar[str]  # of its section; neighbours with one title share a section
    pipeline: ClassVar[str] = "analyses"  # that holds its node
    conclusion: ClassVar[bool] = False  # conclusions are reached last, and shown first
    reusable: ClassVar[bool] = True  # False if `compute` reads more than its inputs, as a download does
    compute: ClassVar[Any] = None

    def __init__(self, findings: Findings) -> None:
        self.findings = findings
        self.result: Any = findings.results.get(self.name)

    @staticmethod
    def preview(result: Any) -> Figure | pd.DataFrame | Mapping[str, Any]:
        """Return what `kedro viz` shows of a result. By default that is the result, or its first table."""
        if isinstance(result, pd.DataFrame | Mapping):
            return result
        return next((part for part in vars(result).values() if isinstance(part, pd.DataFrame)), vars(result))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the CSV files by their paths in the results folder. One without columns is not written."""
        return {}

    def files(self) -> dict[str, Content]:
        """Return any other files by their paths: their bytes, or the function that writes one."""
        return {}

    def figures(self) -> dict[str, Figure]:
        """Return the figures by name. Each is saved as `figures/NAME.png` and `.svg`."""
        return {}

    def metrics(self) -> dict[str, Any]:
        """Return its entries of `metrics.json`, which may be nested."""
        return {}

    def tracked(self) -> dict[str, Any]:
        """Return the numbers that MLflow logs, which may be nested. By default they are the metrics."""
        return self.metrics()

    def headline(self) -> dict[str, float]:
        """Return the numbers by which runs are compared at a glance. A whole study has about six."""
        return {}

    def methods(self, cite: Cite) -> Iterator[str]:
        """Yield the sentences of its paragraph of methods. What the run did not do goes unsaid."""
        yield from ()

    def heading(self) -> str:
        """Return the heading of its section."""
        return self.title

    def page(self) -> Iterator[Block]:
        """Yield its part of the page. With nothing to show, it has no section."""
        yield from ()

    def page_data(self) -> dict[str, Any]:
        """Return JSON values for all the page's scripts, which find them in `study`."""
        return {}

    def summary(self) -> Iterator[str]:
        """Yield a sentence or two to follow the verdict, on the page's first screen and in the terminal."""
        yield from ()

    def cautions(self) -> Iterator[str]:
        """Yield what may have bent the results, to be read with the verdict."""
        yield from ()

    def omissions(self) -> Iterator[Omission]:
        """Yield what it could not do or did not use."""
        yield from ()

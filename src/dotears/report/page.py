"""The report: one page that needs nothing beside it, with a section for each analysis."""

import base64
import hashlib
import json
import platform
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata, resources
from itertools import groupby
from pathlib import PurePath
from typing import Any

import jinja2
from markupsafe import Markup

from dotears import __version__
from dotears._support.wording import counted, format_names, listed
from dotears.analyses.blocks import Block, Cell, Table
from dotears.analyses.findings import Findings
from dotears.analyses.record import Analysis, NotApplicable, Omission
from dotears.analyses.registry import ANALYSES, analyses_of
from dotears.analyses.style import figure_files, house_style
from dotears.methods.registry import METHODS, PAPER_METHOD

_ASSETS = resources.files("dotears.report") / "assets"
_PACKAGES = ("numpy", "scipy", "pandas", "numba", "anndata", "pydeseq2")


@dataclass(frozen=True)
class Section:
    """A section of the page, from one analysis or from neighbours that have one title."""

    anchor: str
    title: str
    heading: str
    blocks: Sequence[Block]


@house_style()
def render(findings: Findings) -> dict[str, bytes]:
    """Return `report.html`, `figures/NAME.png` and `figures/NAME.svg`, by their paths."""
    files: dict[str, bytes] = {}
    for analysis in analyses_of(findings):
        for name, figure in analysis.figures().items():
            files |= figure_files(figure, f"figures/{name}", simulated=findings.simulated)
    return {"report.html": report_page(findings, files), **files}


def report_page(findings: Findings, figures: Mapping[str, bytes]) -> bytes:
    """Return the page, with those of the figures' files that it shows inside it."""
    analyses = analyses_of(findings)
    study: dict[str, Any] = {name: getattr(findings, name) for name in ("simulated", "noun", "unit", "units")}
    study["direction"] = findings.effects.direction
    for analysis in analyses:
        study |= analysis.page_data()
    paragraphs, citations = describe_methods(analyses)
    scripts = sorted(file.name for file in (_ASSETS / "scripts").iterdir() if file.name != "main.js")
    return render_page(
        "page.html",
        title=findings.name,
        simulated=findings.simulated,
        findings=findings,
        sections=list(_sections(conclusions_first(analyses))),
        summary=[sentence for analysis in analyses for sentence in analysis.summary()],
        cautions=[sentence for analysis in analyses for sentence in analysis.cautions()],
        omissions=[*_not_applicable(findings), *(line for one in analyses for line in one.omissions())],
        # Inside an `img`, a figure can neither run anything nor clash with the page's names.
        pictures={
            PurePath(path).stem: "data:image/svg+xml;base64," + base64.b64encode(content).decode()
            for path, content in figures.items()
            if path.endswith(".svg")
        },
        paragraphs=paragraphs,
        citations=citations,
        parameters=_parameter_table(findings.parameters),
        # The browser keeps ticks under this key, so other results at the same path do not inherit them.
        study=study | {"key": hashlib.sha256(json.dumps(study).encode()).hexdigest()[:16]},
        scripts=[*scripts, "main.js"],
    )


def conclusions_first(analyses: Sequence[Analysis]) -> list[Analysis]:
    """Return the analyses in the order in which they are shown."""
    return [one for one in reversed(analyses) if one.conclusion] + [
        one for one in analyses if not one.conclusion
    ]


def describe_methods(analyses: Sequence[Analysis]) -> tuple[list[str], list[str]]:
    """Return each analysis's paragraph of methods, and the works that their marks [1], [2], ... stand for."""
    numbers: dict[str, int] = {}

    def cite(work: str | None) -> str:
        return f" [{numbers.setdefault(work, len(numbers) + 1)}]" if work else ""

    paragraphs = [" ".join(analysis.methods(cite)) for analysis in analyses]
    versions = listed([f"{name} {metadata.version(name)}" for name in _PACKAGES])
    software = (
        f"The software was dotears {__version__}, an independent implementation of the paper"
        f"{cite(METHODS[PAPER_METHOD].citation)}, on Python {platform.python_version()} with {versions}."
    )
    return [*filter(None, paragraphs), software], list(numbers)


def render_page(template: str, *, title: str, simulated: bool, **context: Any) -> bytes:
    """Return the page of a template that extends `base.html`. Values go in as text, never as markup."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dotears.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        counted=counted, thousands="{:,}".format, names=format_names, kind=lambda block: type(block).__name__
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.get_template(template).render(
        title=title, simulated=simulated, asset=_asset, **context
    )
    return page.encode(errors="replace")


def _asset(path: str) -> Markup:
    return Markup(_ASSETS.joinpath(path).read_text(encoding="utf-8"))


def _sections(analyses: Sequence[Analysis]) -> Iterator[Section]:
    for title, group in groupby(analyses, lambda analysis: analysis.title):
        first, *others = group
        if blocks := [block for analysis in (first, *others) for block in analysis.page()]:
            anchor = "-".join("".join(filter(str.isalnum, word)) for word in title.lower().split())
            yield Section(anchor, title, first.heading(), blocks)


def _not_applicable(findings: Findings) -> Iterator[Omission]:
    for analysis in ANALYSES:
        if isinstance(result := findings.results.get(analysis.name), NotApplicable) and result.cause:
            yield Omission(analysis.title, result.cause)


def _parameter_table(parameters: Mapping[str, Any]) -> Table:
    """Return the parameters that have a value, as Kedro names them, with folders cut from paths."""
    rows = [[Cell(name, look="text"), Cell(value, look="prose")] for name, value in _flattened(parameters)]
    return Table([Cell("Parameter", look="text"), Cell("Value", look="prose")], rows, label="Parameters")


def _flattened(parameters: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in parameters.items():
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{prefix}{name}.")
        elif value is not None:
            yield f"{prefix}{name}", json.dumps(_without_folders(value), ensure_ascii=False, default=str)


def _without_folders(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_folders(item) for item in value]
    return PurePath(value).name if isinstance(value, str) and PurePath(value).is_absolute() else value

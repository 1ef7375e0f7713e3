"""What a screen holds, from its labels and a sample of its values, and the command to run next."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

import numpy as np

from dotears._support.errors import InputError
from dotears._support.options import declaration_of
from dotears._support.wording import counted, format_names
from dotears.cells.selection import (
    RIBOSOMAL,
    TOO_FEW_CELLS,
    estimate_memory,
    find_candidates,
    require_enough,
)
from dotears.cells.view import SquareView
from dotears.io.formats.opening import open_screen
from dotears.io.options import DEFAULT_MIN_CELLS, ScreenOptions
from dotears.io.reading import (
    Layout,
    describe_batches,
    describe_left_out,
    describe_targets,
    describe_values,
    find_layout,
)

_NAME_WIDTH = 18


def inspect_screen(paths: str | Path | Sequence[str | Path], options: ScreenOptions) -> str:
    """Return a description of both axes of a screen. Its last line is the command that runs the study."""
    with open_screen(paths, options) as opened:
        layout = find_layout(opened, options)
    lines = [*_both_axes(layout).items()]
    method: list[str] = []
    try:
        lines += _square_view(SquareView(layout), options).items()
    except InputError as error:
        if (
            layout.screen.perturbation_sizes.max() < (options.min_cells or DEFAULT_MIN_CELLS)
            and not layout.screen.holds_samples
        ):
            raise
        lines.append(("Square methods", f"cannot be used. {error}"))
        method = ["--method", "posterior"]
    lines += [*(("Note", note) for note in layout.notes), *(("Warning", text) for text in layout.warnings)]
    files = [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    files = [f"./{file}" if file.startswith("-") else file for file in files]
    words = ["dotears", "validate", *files, *method, *_flags(options), "--out", "results"]
    described = "\n".join(f"{name:<{_NAME_WIDTH}}{text}" for name, text in lines)
    return f"{described}\n\nNext, run:\n{shlex.join(words)}"


def _both_axes(layout: Layout) -> dict[str, str]:
    found, screen = layout.summary(), layout.screen
    names = np.array(screen.perturbations, dtype=object)
    unmeasured = names[screen.target_columns < 0]
    median = counted(int(np.median(screen.perturbation_sizes)), "cell")
    lines = {
        "Screen": layout.opened.name + (" (simulated)" if screen.simulated else ""),
        "Cells": f"{found['file_cells']:,}",
        "Measured genes": f"{found['file_genes']:,}",
        "Matrix": f"{layout.opened.layers[layout.layers.values].matrix.format}; {describe_values(found)}",
        "Targets": f"{found['targets']:,} {describe_targets(found)}; a median of {median} each",
        "Measured targets": f"{found['measured_targets']:,}",
        "Other targets": f"{len(unmeasured):,}: {format_names(unmeasured)}" if len(unmeasured) else "none",
        "Several targets": f"in {counted(int((screen.multiplicity > 1).sum()), 'cell')}",
        "Controls": f"{found['file_controls']:,} cells labelled "
        f"{format_names(map(repr, found['control']), 4)}",
        "Batches": describe_batches(found),
        "Guides": f"{len(screen.guides.names):,} in {found['guide_key']!r}" if screen.guides else "none",
        "Cells left out": describe_left_out(found["cells_left_out"]),
    }
    if found["condition_key"]:
        lines["Conditions"] = format_names(map(repr, found["conditions"]))
    return lines


def _square_view(view: SquareView, options: ScreenOptions) -> dict[str, str]:
    candidates = find_candidates(view, options)
    require_enough(view, candidates, options)
    fit, study = (estimate_memory(view, candidates, whole) / 1e9 for whole in (False, True))
    genes = np.array(view.genes, dtype=object)
    usable = genes[candidates.columns] if candidates.listed else sorted(genes[candidates.columns])
    selected = counted(min(candidates.wanted, len(usable)), "gene")
    left_out = [
        f"{format_names(genes[candidates.reasons == why], 4)} ({why})"
        for why in (TOO_FEW_CELLS, RIBOSOMAL)
        if why in candidates.reasons
    ]
    left_out += [f"{name} ({why})" for name, why in candidates.unknown.items()]
    return {
        "Square methods": "take only the genes that are both perturbed and measured",
        "  Usable genes": f"{len(usable):,}: {format_names(usable, 10)}",
        "  Genes left out": format_names(left_out),
        "  Memory": f"for {selected}, about {fit:.1f} GB to fit, {study:.1f} GB to validate",
    }


def _flags(options: ScreenOptions) -> list[str]:
    """Return the flags that give these options."""
    words = []
    for field in fields(options):
        value, flag = getattr(options, field.name), f"--{field.name.replace('_', '-')}"
        if value == field.default:
            continue
        values = (
            value if isinstance(value, tuple) else [str(value).lower() if isinstance(value, bool) else value]
        )
        for text in map(str, values) if declaration_of(field).repeatable else [",".join(map(str, values))]:
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return words

"""How to read a screen. The command line's help imports this, so it loads nothing heavy."""

import glob
import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge

from dotears._support.options import Count, Name, Names, Options, PositiveNumber, option, plain_value
from dotears.io.limits import check_path

DEFAULT_GENES = 100
DEFAULT_MIN_CELLS = 10
ALL_GENES = "all"
MISSING_LABEL = "missing"  # as `control`, it means the cells without a label

_SWITCHES = {"true": True, "yes": True, "false": False, "no": False, "auto": None, "zscore": "zscore"}
_TwoOrMore = Annotated[int, Ge(2)]


def _tidy_genes(value: Any) -> Any:
    is_number = isinstance(value, str) and value.strip().removeprefix("-").isdecimal()
    return int(value) if is_number else plain_value(value)


def _tidy_label(value: Any) -> Any:
    if isinstance(value, Real):
        return MISSING_LABEL if value != value else str(value).removesuffix(".0")
    return value.strip() or MISSING_LABEL if isinstance(value, str) else _without_blanks(plain_value(value))


def _without_blanks(labels: Any) -> Any:
    return tuple(label.strip() or MISSING_LABEL for label in labels) if isinstance(labels, tuple) else labels


def _tidy_condition(value: Any) -> Any:
    return str(value).removesuffix(".0") if isinstance(value, Real) else plain_value(value)


def _tidy_switch(value: Any) -> Any:
    return _SWITCHES.get(value.lower(), value) if isinstance(value, str) else plain_value(value)


def _tidy_key(value: Any) -> Any:
    return "none" if value is False else value  # YAML reads `no` and `off` as False


def _tidy_columns(value: Any) -> Any:
    return (value,) if isinstance(value, str) else plain_value(value) or None


@dataclass(frozen=True)
class ScreenOptions(Options):
    """The parameters `screen.*`. None means that the choice is made from the file."""

    genes: _TwoOrMore | Name | Names | None = option(
        None,
        "How many genes to select by their variance in the controls, their names, a file of names, or all. "
        f"By default effects cover all, and the methods that fit cells take {DEFAULT_GENES}.",
        metavar="N|A,B,C|FILE|all",
        wanted='a whole number of 2 or more, a list of names, a file of names, or "all"',
        tidy=_tidy_genes,
    )
    target_key: Name | None = option(None, "The obs column with each cell's target.", metavar="COLUMN")
    control: Name | Names | None = option(
        None,
        f"The controls' label, or several; {MISSING_LABEL} means the cells without one.",
        metavar="LABEL",
        repeatable=True,
        wanted="a label or a list of labels",
        tidy=_tidy_label,
    )
    batch_key: Name | None = option(
        None, "The obs column with each cell's batch, or none.", metavar="COLUMN", tidy=_tidy_key
    )
    guide_key: Name | None = option(
        None, "The obs column with each cell's guide, or none.", metavar="COLUMN", tidy=_tidy_key
    )
    covariates: Names | None = option(
        None,
        "Further obs columns that effects are adjusted for, numeric or categorical.",
        metavar="COLUMN",
        repeatable=True,
        tidy=_tidy_columns,
    )
    condition_key: Name | None = option(
        None,
        "The obs column with each cell's condition. Each is compared with its own controls.",
        metavar="COLUMN",
        tidy=_tidy_key,
    )
    condition: Name | None = option(
        None, "Use only the cells of this one condition.", metavar="LABEL", tidy=_tidy_condition
    )
    gene_key: Name | None = option(None, "The var column with the genes' names, or index.", metavar="COLUMN")
    layer: Name | None = option(None, "Where the values are: X, raw, or a layer.", metavar="NAME")
    modality: Name | None = option(None, "The modality of a MuData that holds the genes.", metavar="NAME")
    normalise: bool | Literal["zscore"] | None = option(
        None,
        "Whether to normalise the values. By default only raw counts are; zscore is the last step alone.",
        metavar="true|false|zscore",
        wanted='true, false or "zscore"',
        tidy=_tidy_switch,
    )
    min_cells: _TwoOrMore | None = option(
        None, f"Leave out perturbations with fewer cells (by default {DEFAULT_MIN_CELLS}).", metavar="N"
    )
    cell_table: Name | None = option(
        None, "A table with the cells' targets or guides, if obs lacks them.", metavar="FILE", wanted="a path"
    )
    guide_library: Name | None = option(
        None,
        "A table with each guide's target, and any counts in the library.",
        metavar="FILE",
        wanted="a path",
    )
    escaped: Literal["keep", "drop"] = option(
        "keep", "What becomes of the cells that Mixscape calls not perturbed.", metavar="keep|drop"
    )
    low_quality: Literal["keep", "drop"] = option(
        "drop", "What becomes of the cells that a column of obs marks as poor.", metavar="keep|drop"
    )
    units: Literal["cells", "samples"] | None = option(
        None,
        "What a row is. Samples are pseudobulk or bulk replicates. By default cells, unless they are few "
        "and deep.",
        metavar="cells|samples",
    )
    kind: Literal["knockout", "knockdown", "activation"] | None = option(
        None,
        "What the perturbations are. By default their effects on their own targets decide.",
        metavar="knockout|knockdown|activation",
    )
    ribosomal: Literal["proteins", "prefix"] = option(
        "proteins",
        "Which genes a selection leaves out: ribosomal proteins, or as in the paper all RPL and RPS.",
        metavar="proteins|prefix",
    )
    split_by: Literal["cell", "guide"] = option(
        "cell", "What the two held-out halves are made of.", metavar="cell|guide", study_only=True
    )
    seed: Count = option(0, "The seed of the split into halves.", study_only=True)
    max_memory_gb: PositiveNumber | None = option(
        None, "Refuse a run that needs more memory. By default, what the machine has.", metavar="GB"
    )


def names_a_file(name: str, value: Any) -> bool:
    """Return whether this value of the option `name` is a path, to be made absolute and fingerprinted."""
    if not isinstance(value, str | os.PathLike):
        return False
    if name != "genes":
        return name in ("cell_table", "guide_library")
    text = os.fspath(value)
    if text == ALL_GENES or isinstance(_tidy_genes(text), int):
        return False
    return "," not in text or any(mark in text for mark in "/\\") or os.path.isfile(text)  # noqa: PTH113


def screen_paths(data: str | os.PathLike[str] | Sequence[str | os.PathLike[str]]) -> list[Path]:
    """Return the files or folders of a screen, given as a path, a pattern such as `lane*.h5`, or several.

    A pattern that matches nothing is returned as it is, for the reader to refuse.
    """
    paths = []
    for given in [data] if isinstance(data, str | os.PathLike) else data:
        check_path(given)
        path = Path(given).expanduser()
        matches = [] if os.path.lexists(path) else sorted(glob.glob(str(path)))  # noqa: PTH207
        paths += [Path(match) for match in matches] or [path]
    return paths

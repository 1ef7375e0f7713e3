"""What each distinct label of a column says: the targets that it names, or why it names none."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache

from dotears.io.labels.guide_names import NameRule, guess_rule, learn_rule, name_spans, other_elements
from dotears.io.vocabulary import EXCLUDED, NO_LABEL, SEVERAL_LABEL

CONTROLS = "control"
UNLABELLED = "no label"
SEVERAL = "two or more targets"
MARKED_EXCLUDED = "marked as excluded"
IGNORED = "guide marked Ignore"
NOT_IN_LIBRARY = "guide not in the library"

MIXSCAPE_CLASS = re.compile(r"(.+)[ _](KO|KD|OE|NP)")

# A plus between underscores is a strand, and a comma before a transcript's id is part of Replogle's names.
_JOINERS = re.compile(r"\s*(?:[;|&]|,(?!ENS[A-Z]*T\d)|(?<![_(:])\+(?![_)]|$)|__)\s*")

_NUMBER = re.compile(r"\d+([-.].*)?")

Meaning = tuple[str, ...] | str  # targets as written, or one of the words above


@dataclass(frozen=True)
class ParsedLabels:
    """The meaning of each label, and how it was found."""

    meanings: list[Meaning]
    controls_seen: set[str]  # the labels, guides and targets that were taken for controls
    guide_targets: dict[str, Meaning] = field(default_factory=dict)  # if the labels name guides


def split_label(label: str, is_whole: Callable[[str], bool]) -> list[str]:
    """Return the distinct names that a label joins, as in `A+B` or `A|B`."""
    if label.isalnum():
        return [label]
    pieces = (
        [label] if is_whole(label) else _kept_numbered(label, [piece.strip() for piece in label.split("|")])
    )
    parts = (part for piece in pieces for part in ([piece] if is_whole(piece) else _parts(piece)))
    return list(dict.fromkeys(filter(None, parts)))


@lru_cache(maxsize=2**16)  # at high multiplicity each guide stands in thousands of labels
def _parts(text: str) -> list[str]:
    return [text] if text.isalnum() else _kept_numbered(text, _JOINERS.split(text))


def _kept_numbered(text: str, parts: list[str]) -> list[str]:
    """Return the parts, or the whole if they are a name and its number, as in `STAT1+19203`."""
    is_numbered = len(parts) == 2 and _NUMBER.fullmatch(parts[1]) and not _NUMBER.fullmatch(parts[0])
    return [text] if is_numbered else parts


def parse_labels(
    labels: Sequence[str],
    is_gene: Callable[[str], bool],
    control_test: Callable[[str], bool],
    *,
    library: Mapping[str, Meaning] | None = None,
    surely_guides: bool = False,
) -> ParsedLabels:
    """Read labels that name targets, or guides from whose names or `library` the targets follow."""
    seen: set[str] = set()
    is_gene = cache(is_gene)

    @cache
    def is_control(name: str) -> bool:
        if found := control_test(name):
            seen.add(name)
        return found

    @cache
    def is_whole(name: str) -> bool:
        return is_gene(name) or is_control(name) or name.casefold() in (library or ())

    classes = {found[2] for label in labels if (found := MIXSCAPE_CLASS.fullmatch(label))} - {"NP"}
    if len(classes) < 2:  # a knockout and an activation of one gene are two perturbations
        labels = [
            label if (bare := without_class(label)) == label or is_whole(label) else bare for label in labels
        ]
    fixed = [
        CONTROLS if is_control(label) else None if is_gene(label) else _special(label) for label in labels
    ]
    parts = [[] if word else split_label(label, is_whole) for label, word in zip(labels, fixed, strict=True)]
    names = sorted({name for joined in parts for name in joined})

    rule = None
    if library is not None:
        targets = {name: _look_up(name, library, is_control) for name in names}
    else:
        targets = _plain_targets(names, is_gene, is_control)
        singles = [name for name in names if targets[name] == (name,)]
        if len(classes) < 2 and len(singles) * 2 >= len(names):
            rule = _find_rule(singles, is_gene, is_control, surely_guides)
        if rule is not None:
            targets = _ruled_targets(names, rule, is_gene, is_control)
    meanings = [
        word or _joined(targets[name] for name in joined) for word, joined in zip(fixed, parts, strict=True)
    ]
    seen |= {name for name, meaning in targets.items() if meaning == CONTROLS}
    return ParsedLabels(meanings, seen, targets if rule is not None or library is not None else {})


def without_class(label: str) -> str:
    """Return a label without Mixscape's class: `STAT1 KO` is STAT1."""
    found = MIXSCAPE_CLASS.fullmatch(label)
    return found[1] if found else label


def _special(label: str) -> str | None:
    if NO_LABEL.fullmatch(label):
        return UNLABELLED
    if SEVERAL_LABEL.fullmatch(label):
        return SEVERAL
    return MARKED_EXCLUDED if label.casefold() == EXCLUDED else None


def _look_up(guide: str, library: Mapping[str, Meaning], is_control: Callable[[str], bool]) -> Meaning:
    meaning = CONTROLS if is_control(guide) else library.get(guide.casefold(), NOT_IN_LIBRARY)
    if isinstance(meaning, str):
        return meaning
    return _joined(CONTROLS if is_control(name) else (name,) for name in meaning)


def _find_rule(
    names: list[str], is_gene: Callable[[str], bool], is_control: Callable[[str], bool], surely_guides: bool
) -> NameRule | None:
    if sum(map(is_gene, names)) * 2 > len(names):
        return None
    if rule := learn_rule(names, is_gene, is_control):
        return rule
    if any(map(is_gene, names)):
        return None
    return guess_rule(
        [name for name in names if not any(name_spans(name, is_control))], is_control, surely_guides
    )


def _plain_targets(
    names: Sequence[str], is_gene: Callable[[str], bool], is_control: Callable[[str], bool]
) -> dict[str, Meaning]:
    """Return each name as its own target, but `A_B` as two if both are known to be targets or controls."""
    pairs = [name.split("_") for name in names if name.count("_") == 1]
    beside_control = {one for pair in pairs for one, other in (pair, pair[::-1]) if is_control(other)}
    known = {name for name in names if name.replace("-", "").isalnum()}
    if any(map(is_gene, beside_control)):  # as in Norman's KLF1_NegCtrl0
        known |= {name for name in beside_control if not name.isdecimal()}

    def read(name: str) -> Meaning:
        if is_control(name):
            return CONTROLS
        parts = name.split("_")
        if (
            len(parts) == 1
            or is_gene(name)
            or not all(part in known or is_gene(part) or is_control(part) for part in parts)
        ):
            return (name,)
        return _joined(CONTROLS if is_control(part) else (part,) for part in parts)

    return {name: read(name) for name in names}


def _ruled_targets(
    guides: Sequence[str], rule: NameRule, is_gene: Callable[[str], bool], is_control: Callable[[str], bool]
) -> dict[str, Meaning]:
    stems = {guide: guide if is_control(guide) else rule.target_of(guide) for guide in guides}
    stems |= other_elements({guide: stem for guide, stem in stems.items() if not is_control(stem)})
    by_stem = _plain_targets(sorted(set(stems.values())), is_gene, is_control)
    targets = {stem for stem, meaning in by_stem.items() if meaning == (stem,) and "_" not in stem}

    def read(guide: str) -> Meaning:
        if "_" in guide and all(part in stems for part in guide.split("_")):
            return _joined(map(read, guide.split("_")))
        meaning, end, named = by_stem[stems[guide]], 0, []
        for start, stop in name_spans(guide, targets.__contains__):
            if start >= end:
                named.append(guide[start : (end := stop)])
        if not named and not is_gene(stems[guide]) and any(name_spans(guide, is_control)):
            return CONTROLS
        is_pair = len(set(named)) > 1 or (named and meaning == CONTROLS)  # a vector may carry two guides
        return _joined((name,) for name in named) if is_pair and not is_control(guide) else meaning

    return {guide: read(guide) for guide in guides}


def _joined(meanings: Iterable[Meaning]) -> Meaning:
    """Return the meaning of a cell that has all of these. A control guide beside a target adds nothing."""
    meanings = list(meanings)
    meanings = [meaning for meaning in meanings if meaning != IGNORED] or meanings
    if len(meanings) == 1:
        return meanings[0]
    if unusable := [meaning for meaning in meanings if isinstance(meaning, str) and meaning != CONTROLS]:
        return unusable[0]
    names = {name.casefold(): name for meaning in meanings if meaning != CONTROLS for name in meaning}
    return tuple(names.values()) or (CONTROLS if meanings else UNLABELLED)

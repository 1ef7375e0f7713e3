"""Working out a guide's target from its name.

The names that hold a measured gene show what stands before and after it. That pattern then serves for the
other names too, so an unmeasured target is found as well.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

_STARTS = re.compile(r"^|(?<=[\W_])(?=[^\W_])|(?<=s[ghi])(?=[A-Z])|(?<=gRNA)(?=[A-Z])|(?<=\bg)(?=[A-Z])")
_ENDS = re.compile(
    r"$|(?<=[^\W_])(?=[\W_]|(?:s?g(?:RNA)?|guide)[-_]?\d|G\d+$|(?<=[A-Z\d])[a-z]{1,2}(?![A-Za-z]))"
)
# STAT1-AS1 is another gene than STAT1, and STAT1_enh2 is no gene.
_NEIGHBOUR = re.compile(r"(-(AS|IT|OT|DT)|[-_. ](?i:enh(ancer)?|dhs|cre|peak|distal|element))\d*(?![A-Za-z])")
_PIECES = re.compile(r"\d+|[A-Z]+|(?<=_)[+-](?=_)|.", re.DOTALL)
_MARKED_NUMBER = r"[-_. ]?(?:s?g(?:RNA)?|guide)[-_]?\d+"
_BARE_NUMBER = r"[-_. ](?:\d+|[A-Za-z])"
_WORD = re.compile(r"[A-Za-z][A-Za-z\d]*")
_PLAIN_WORD = re.compile(
    r"(?i:s?g(rna)?\d*|guide\d*|tss\d*|prom(oter)?|(p\d)+|ko|kd|oe|ens[a-z]*\d+)|[ACGT]{12,}|[a-df-zA-Z]"
)
_ENHANCER = re.compile(r"(^|[\W_])(e\d*|enh[a-z]*\d*)[\W_]", re.IGNORECASE)
_MOST_STUDIED = 2000  # names, which is enough to show a pattern
_MOST_SHAPES = 40
_LONGEST_NAME = 200


@dataclass(frozen=True)
class NameRule:
    """What stands before and after the target in the guides' names, as regular expressions."""

    prefixes: tuple[str, ...]
    suffixes: tuple[str, ...]
    is_known: Callable[[str], bool]  # of a measured gene or a control

    @cached_property
    def _patterns(self) -> tuple[re.Pattern[str], re.Pattern[str], re.Pattern[str]]:
        before, after = (f"(?:{'|'.join(shapes)})" for shapes in (self.prefixes, self.suffixes))
        return re.compile(before), re.compile(after), re.compile(f"{before}(.+?){after}")

    def target_of(self, guide: str) -> str:
        """Return the part of a guide's name that is its target. Failing all else, that is the whole name."""
        before, after, whole = self._patterns
        spans = [span for span in name_spans(guide, self.is_known) if before.fullmatch(guide, 0, span[0])]
        for start, end in spans:
            if after.fullmatch(guide, end):
                return guide[start:end]
        if len(guide) <= _LONGEST_NAME and (found := whole.fullmatch(guide)):
            return found[1]
        if spans := spans or list(name_spans(guide, self.is_known)):
            return guide[slice(*spans[0])]
        prefix = before.match(guide)
        return re.sub(f"(?<=.){_MARKED_NUMBER}$", "", guide[prefix.end() if prefix else 0 :]) or guide


def name_spans(guide: str, is_known: Callable[[str], bool]) -> Iterator[tuple[int, int]]:
    """Yield where known names stand in a guide's name: from the left, the longest first."""
    guide = guide[:_LONGEST_NAME]
    ends = [found.start() for found in _ENDS.finditer(guide) if not _NEIGHBOUR.match(guide, found.start())]
    for start in (found.start() for found in _STARTS.finditer(guide)):
        for end in reversed(ends):
            if end > start and not guide[start:end].isdecimal() and is_known(guide[start:end]):
                yield start, end


def learn_rule(
    guides: Sequence[str], is_gene: Callable[[str], bool], is_control: Callable[[str], bool]
) -> NameRule | None:
    """Return the rule that these names share, or None if most of those with a measured gene are just that."""
    studied = guides[:: 1 + len(guides) // _MOST_STUDIED]
    spans = {guide: found for guide in studied if (found := list(name_spans(guide, is_gene)))}
    if len(spans) < 2 or sum(map(is_gene, spans)) * 2 >= len(spans):
        return None
    genes_after: dict[str, set[str]] = defaultdict(set)
    for guide, found in spans.items():
        for start, end in found:
            genes_after[_prefix_shape(guide[:start])].add(guide[start:end])
    prefixes: dict[str, set[str]] = defaultdict(set)
    suffixes: dict[str, set[str]] = defaultdict(set)
    for guide, found in spans.items():
        # A word that all names share, such as a cell line's, may be a gene too. Targets vary.
        start, end = max(found, key=lambda span: len(genes_after[_prefix_shape(guide[: span[0]])]))
        prefixes[_prefix_shape(guide[:start])].add(guide[start:end])
        suffixes[_suffix_shape(guide[end:])].add(guide[start:end])
    suffixes.pop("", None)
    return NameRule(_shared(prefixes), _shared(suffixes), lambda name: is_gene(name) or is_control(name))


def guess_rule(
    guides: Sequence[str], is_control: Callable[[str], bool], surely_guides: bool
) -> NameRule | None:
    """Return a rule for names without any measured gene, if it leaves targets with several guides each.

    `enhancer_1` and `enhancer_2` may well be two targets, so a bare number counts only among known guides.
    """
    prefix = re.sub(r"[^\W_]*$", "", os.path.commonprefix(list(guides)))
    suffixes = (_MARKED_NUMBER, _BARE_NUMBER) if surely_guides else (_MARKED_NUMBER,)
    rule = NameRule((re.escape(prefix), ""), suffixes, is_control)
    studied = guides[:_MOST_STUDIED]
    targets = set(map(rule.target_of, studied))
    are_names = len(targets) > 1 or any(len(target) > 2 for target in targets)  # sg1 and sg2 do not target s
    return rule if are_names and len(targets) <= len(studied) / 1.5 else None


def other_elements(targets: Mapping[str, str]) -> dict[str, str]:
    """Return the guides whose names hold other words than most do, each with its name less its number.

    Among `STAT1-TSS-1` and its like, `STAT1-e2-1` targets another element, and must not be pooled with them.
    """
    words = {
        guide: frozenset(
            word.casefold()
            for word in _WORD.findall(guide.replace(target, " ", 1))
            if not _PLAIN_WORD.fullmatch(word)
        )
        for guide, target in targets.items()
        if guide != target
    }
    usual, n_usual = Counter(words.values()).most_common(1)[0] if words else (frozenset(), 0)
    others = {
        guide: re.sub(f"({_MARKED_NUMBER}|{_BARE_NUMBER})$", "", guide)
        for guide, own in words.items()
        if own - usual
    }
    known, n_guides = {target.casefold() for target in targets.values()}, Counter(others.values())
    return {
        guide: element
        for guide, element in others.items()
        if 2 * n_usual >= len(words)
        and not words[guide] & known
        and (n_guides[element] > 1 or _ENHANCER.search(guide))
    }


def _prefix_shape(text: str) -> str:
    return re.sub("[ACGT]{12,}", "[ACGT]+", r"\d+".join(map(re.escape, re.split(r"\d+", text))))


def _suffix_shape(text: str) -> str:
    if re.fullmatch(r"[\W_]?[a-z]", text):
        return re.escape(text[:-1]) + "[a-z]"
    if text[:1].isupper():  # with nothing between, any letters would take the target's last ones too
        return text[0] + _suffix_shape(text[1:])
    return "".join(map(_piece_shape, _PIECES.finditer(text)))


def _piece_shape(piece: re.Match[str]) -> str:
    if piece[0].isdecimal() or piece[0].isupper():
        return r"\d+" if piece[0].isdecimal() else "[A-Z]+"
    is_strand = piece.string[max(0, piece.start() - 1) : piece.end() + 1] in ("_+_", "_-_")
    return "[+-]" if is_strand else re.escape(piece[0])


def _shared(genes_by_shape: dict[str, set[str]]) -> tuple[str, ...]:
    """Return the shapes seen with several genes, or else all. The longest stand first, to be tried first."""
    shapes: Iterable[str] = [
        shape for shape, genes in genes_by_shape.items() if len(genes) > 1
    ] or genes_by_shape
    commonest = sorted(shapes, key=lambda shape: (-len(genes_by_shape[shape]), shape))[:_MOST_SHAPES]
    return tuple(sorted(commonest, key=len, reverse=True)) or ("",)

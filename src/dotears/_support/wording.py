"""Pieces of messages."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


def format_names(names: Iterable[object], most: int = 8) -> str:
    """Return the first few names, and how many more there are."""
    texts = [str(name) for name in names]
    shown = ", ".join(text if len(text) <= 60 else f"{text[:57]}..." for text in texts[:most])
    return f"{shown} and {len(texts) - most:,} more" if len(texts) > most else shown or "none"


def suggestion(wanted: str, names: Iterable[object]) -> str:
    """Return a question to follow a sentence, if one of the names is close to the one wanted."""
    by_folded = {str(name).casefold(): str(name) for name in names}
    close = get_close_matches(wanted.casefold(), by_folded, n=1, cutoff=0.7)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""


def counted(number: int, noun: str) -> str:
    """Return the number with its noun, as in "1 gene" and "2,000 batches"."""
    return f"{number:,} {noun}" + ("" if number == 1 else "es" if noun.endswith("ch") else "s")


def listed(names: Sequence[str]) -> str:
    """Return the names as in "A, B and C"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def signed_edge(source: object, target: object, weight: float) -> str:
    """Return the edge as in "A → B", or "A ⊣ B" if the source lowers the target."""
    return f"{source} {'⊣' if weight < 0 else '→'} {target}"


def quoted(names: Iterable[str]) -> list[str]:
    """Return each name between quotation marks."""
    return [f"“{name}”" for name in names]

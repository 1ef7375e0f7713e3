"""The one way to declare an option: a typed field, made with `option`, of a subclass of `Options`.

Its check, its flag, its keyword in Python, its Kedro parameter and its row in the reference all follow from
that field. The classes are plain dataclasses, and pydantic loads at the first check, so `--help` stays quick.
"""

import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from types import NoneType, UnionType
from typing import Annotated, Any, ClassVar, Literal, Union, get_args, get_origin

from annotated_types import Ge, Gt, Lt, MinLen, Predicate

from dotears._support.errors import InputError

Count = Annotated[int, Ge(0)]
PositiveCount = Annotated[int, Ge(1)]
Number = Annotated[float, Ge(0)]
PositiveNumber = Annotated[float, Gt(0)]
Level = Annotated[float, Gt(0), Lt(1)]
Name = Annotated[str, Predicate(lambda text: bool(text.strip()))]
Address = Annotated[str, Predicate(lambda text: text.startswith(("http://", "https://")))]
Names = Annotated[Sequence[str], MinLen(1)]

_NOUNS: dict[Any, str] = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "a name",
    Sequence: "a list of names",
    Mapping: "a mapping of names to values",
}


@dataclass(frozen=True)
class Declaration:
    """What an option says of itself, besides its type and default."""

    meaning: str  # one or two sentences, for every kind of help
    metavar: str | None = None  # the flag's placeholder. Without one there is no flag
    aliases: tuple[str, ...] = ()  # further flags
    repeatable: bool = False  # the flag may be given several times
    study_only: bool = False  # a single fit has no use for it
    wanted: str | None = None  # the rule in words, where those of the type would not do
    tidy: Callable[[Any], Any] | None = None  # turns other spellings into the declared type


def option(default: Any, meaning: str, **more: Any) -> Any:
    """Return the dataclass field of an option. `more` holds the other parts of its `Declaration`."""
    metadata = {"option": Declaration(meaning, **more)}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


def declaration_of(declared: Field[Any]) -> Declaration:
    """Return what `option` was told about this field."""
    return declared.metadata["option"]


@dataclass(frozen=True)
class Options:
    """A group of options that tidies and checks itself when it is made."""

    label: ClassVar[str] = "`{}`"  # how a message names one of them

    def __post_init__(self) -> None:
        from pydantic import ValidationError

        for declared in fields(self):
            declaration = declaration_of(declared)
            value = (declaration.tidy or plain_value)(getattr(self, declared.name))
            try:
                _validator(declared).validate_python(value, strict=True)
            except ValidationError:
                wanted = declaration.wanted or _in_words(declared.type)
                name = self.label.format(declared.name)
                raise InputError(f"{name} must be {wanted}, not {value!r}.") from None
            object.__setattr__(self, declared.name, value)


def plain_value(value: Any) -> Any:
    """Return paths, NumPy's values and collections as values that JSON holds. Lists become tuples of text."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if getattr(value, "ndim", None) == 0:
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        names = [name if isinstance(name, Mapping | list) else str(name) for name in value]
        return tuple(sorted(names, key=str) if isinstance(value, set | frozenset) else names)
    return value


def alternatives_of(kind: Any) -> list[Any]:
    """Return the types that an annotation allows, None aside."""
    members = get_args(kind) if get_origin(kind) in (Union, UnionType) else [kind]
    return [member for member in members if member is not NoneType]


def without_rules(kind: Any) -> Any:
    """Return the type inside `Annotated`."""
    return get_args(kind)[0] if get_origin(kind) is Annotated else kind


@functools.cache
def _validator(declared: Field[Any]) -> Any:
    from pydantic import ConfigDict, TypeAdapter

    kind: Any = declared.type
    return TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False))


def _in_words(kind: Any) -> str:
    phrases = []
    for member in alternatives_of(kind):
        bare = without_rules(member)
        if get_origin(bare) is Literal:
            phrases += [
                f'"{choice}"' if isinstance(choice, str) else str(choice) for choice in get_args(bare)
            ]
        else:
            phrases.append(_NOUNS[get_origin(bare) or bare] + _bounds(getattr(member, "__metadata__", ())))
    last = ", or " if any(" or " in phrase for phrase in phrases) else " or "
    return last.join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def _bounds(rules: Iterable[Any]) -> str:
    match [rule for rule in rules if isinstance(rule, Ge | Gt | Lt)]:
        case [Ge() as least]:
            return f" of {least.ge} or more"
        case [Gt() as low]:
            return f" above {low.gt}"
        case [Gt() as low, Lt() as high]:
            return f" between {low.gt} and {high.lt}"
    return ""

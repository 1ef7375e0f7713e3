"""Flags made from the declared options. None has a default: what is not given is left to the library."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click

from dotears._support.errors import InputError
from dotears._support.options import Options, alternatives_of, declaration_of, without_rules


def flags_of(*kinds: type[Options], study: bool = False) -> Callable[[Any], Any]:
    """Return a decorator that gives a command the flags of these groups of options."""
    declared = [field for kind in kinds for field in fields(kind)]
    return _flags([field for field in declared if study or not declaration_of(field).study_only])


def flags_named(kind: type[Options], names: Sequence[str]) -> Callable[[Any], Any]:
    """Return a decorator that gives a command the flags of some options of one group."""
    return _flags([field for field in fields(kind) if field.name in names])


def _flags(declared: list[Field[Any]]) -> Callable[[Any], Any]:
    def add(command: Any) -> Any:
        for field in reversed(declared):
            if declaration_of(field).metavar:
                command = _flag(field)(command)
        return command

    return add


def _flag(field: Field[Any]) -> Callable[[Any], Any]:
    declaration = declaration_of(field)
    if field.type is bool and not field.default:
        return click.option(f"--{field.name}", is_flag=True, default=None, help=declaration.meaning)
    return click.option(
        f"--{field.name.replace('_', '-')}",
        *declaration.aliases,
        field.name,
        type=_reader([without_rules(kind) for kind in alternatives_of(field.type)]),
        metavar=declaration.metavar,
        multiple=declaration.repeatable,
        help=declaration.meaning + (" May be repeated." if declaration.repeatable else ""),
    )


def _reader(kinds: list[Any]) -> Any:
    """Return what turns a flag's text into one of these types. Other text is left for the option to judge."""
    if len(kinds) == 1 and get_origin(kinds[0]) is Literal:
        return click.Choice(get_args(kinds[0]))
    if kinds in ([int], [float], [bool]):
        return kinds[0]

    def read(text: str) -> Any:
        for number in (kind for kind in (int, float) if kind in kinds):
            with suppress(ValueError):
                return number(text)
        return text

    return read


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the flags without those that were left out."""
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in flags.items()
        if value is not None and value != ()
    }


def assigned(assignments: Iterable[str]) -> Any:
    """Return texts such as `fit.l1=0.2` as nested parameters."""
    from omegaconf import OmegaConf

    parameters = OmegaConf.create()
    for text in assignments:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"Give a parameter as NAME=VALUE and a list as NAME=[A,B], not as {text!r}.")
        try:
            parameters.merge_with_dotlist([f"{name.strip()}={value}"])
        except Exception as error:  # YAML's or OmegaConf's
            raise InputError(f"Cannot read {text!r}. Put the value in quotes. {error}") from None
    return OmegaConf.to_container(parameters)


def check_environment(env: str | None, conf: Path) -> None:
    """Refuse an environment that has no folder in `conf`."""
    if env and not (conf / env).is_dir():
        known = sorted(folder.name for folder in conf.iterdir() if folder.is_dir())
        raise InputError(f"There is no environment {env!r}. Choose one of: {', '.join(known)}.")

"""The methods by name. A new one needs a file with `METHODS = (Method(...),)`, and a line here."""

from collections.abc import Sequence
from dataclasses import fields
from importlib import import_module

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.methods.record import Method
from dotears.methods.settings import FitSettings

# By name, so that the code key of one method's cached fits does not cover all the others.
_MODULES = (
    "dotears",
    "likelihood",
    "shift.search",
    "posterior.method",
    "baselines.mean_difference",
    "baselines.correlation",
    "baselines.inverse",
    "baselines.gies",
    "baselines.igsp",
    "baselines.dcdi",
    "baselines.notears",
    "baselines.sortnregress",
    "baselines.golem",
    "baselines.direct_lingam",
)

METHODS: dict[str, Method] = {
    method.name: method for name in _MODULES for method in import_module(f"dotears.methods.{name}").METHODS
}
OURS = tuple(name for name, method in METHODS.items() if method.role == "ours")
RIVALS = tuple(name for name, method in METHODS.items() if method.role == "rival")

DEFAULT_METHOD = "posterior"
EFFECTS_METHOD = DEFAULT_METHOD
PAPER_METHOD = "dotears"
WITHOUT_CONTROLS = "dotears-without-controls"  # the fit that the paper tests on the controls


def find_method(name: str) -> Method:
    """Return a method's record, or refuse one that does not exist or whose package is missing."""
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose one of: {', '.join(METHODS)}.")
    METHODS[name].require_package()
    return METHODS[name]


def refuse_unread(settings: FitSettings, chosen: str, also_fitted: Sequence[str] = ()) -> None:
    """Refuse a setting that none of these methods reads, and name the methods that do.

    `options` are the chosen method's alone. `threads` changes no result, so every method takes it.
    """
    read = {"threads", "options"}.union(*(METHODS[name].settings for name in [chosen, *also_fitted]))
    for name, usual in vars(FitSettings()).items():
        if name not in read and getattr(settings, name) != usual:
            readers = [method.name for method in METHODS.values() if name in method.settings]
            raise unread_error(f"`{name}`", chosen, readers)
    for name in settings.options:
        readers = [method.name for method in METHODS.values() if name in _option_names(method)]
        if readers and chosen not in readers:
            raise unread_error(f"the option `{name}`", chosen, readers)
    METHODS[chosen].check(settings)


def unread_error(what: str, chosen: str, readers: Sequence[str]) -> InputError:
    """Return the refusal of an option that only other methods read."""
    first, *others = readers
    also = f" It is also read by {format_names(others, 4)}." if others else ""
    return InputError(
        f"The method {chosen} does not read {what}, but {first} does. Set `method` to {first}, or leave "
        f"{what} out.{also}"
    )


def _option_names(method: Method) -> list[str]:
    return [declared.name for declared in fields(method.options)]

"""Write the parts of the manual that follow from the code: `python docs/generate.py`.

Those are python.md, from the docstrings, and the table of parameters in reference.md.
"""

import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import dotears
from dotears.study.parameters import list_parameters

DOCS = Path(__file__).parent
ORDER = (
    *("validate", "fit", "estimate_effects", "read_effects", "find_modules", "find_interactions", "predict"),
    *("compare", "power", "plan", "Effects", "Modules", "Network", "example_screen", "InputError"),
)
INTERNAL = ("parts", "is_single", "target_columns", "own_entries")  # for the methods, and no promise to users
TABLE = re.compile(r"\| parameter \| default \| meaning \|\n(\|.*\n)+")
INTRODUCTION = """# Python reference

`docs/generate.py` writes this page from the docstrings. `help()` adds examples, and each member's arguments.
Keywords that are not listed are the [parameters](reference.md#parameters) of the same names.
The logger `dotears` says what was detected at level `INFO`, and what was left out at `WARNING`.
"""


def pages() -> dict[Path, str]:
    """Return what each generated page should hold."""
    reference = TABLE.sub(lambda _: "".join(parameter_rows()), (DOCS / "reference.md").read_text("utf-8"), 1)
    entries = [entry for name in sorted(dotears.__all__, key=ORDER.index) for entry in describe(name)]
    return {DOCS / "reference.md": reference, DOCS / "python.md": "\n".join([INTRODUCTION, *entries])}


def parameter_rows() -> Iterator[str]:
    """Yield the lines of the table of parameters."""
    yield "| parameter | default | meaning |\n|---|---|---|\n"
    for parameter in list_parameters():
        default = parameter.default
        shown = "" if default in (None, [], (), {}) else f"`{json.dumps(default).strip(chr(34))}`"
        yield f"|`{parameter.name}`|{shown}|{parameter.meaning}|\n"


def describe(name: str) -> Iterator[str]:
    """Yield a function or a class as Markdown, and then each public member of the class."""
    described = getattr(dotears, name)
    yield f"## `dotears.{name}`\n"
    yield markdown(described)
    members = (
        [member for member in vars(described) if not member.startswith("_")]
        if inspect.isclass(described)
        else []
    )
    hidden = {*INTERNAL, *getattr(described, "__dataclass_fields__", ())}
    shown = {member: getattr(described, member) for member in members if member not in hidden}
    if shown:
        yield "| member | what it does |\n|---|---|"
        yield "".join(
            f"|`{member}{signature(value)}`|{inspect.getdoc(value).splitlines()[0]}|\n"
            for member, value in shown.items()
        )


def signature(function: object) -> str:
    """Return a method's parameters without their types; nothing for a property."""
    if not callable(function):
        return ""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def markdown(described: object) -> str:
    """Return a docstring in Google's style as Markdown. Options are left to the table of parameters."""
    text, *parts = re.split(r"^(Args|Returns|Raises|Example):\n", inspect.getdoc(described), flags=re.M)
    sections = {
        title: textwrap.dedent(body).strip() for title, body in zip(parts[::2], parts[1::2], strict=True)
    }
    options = {" ".join(parameter.meaning.split()) for parameter in list_parameters()}
    entries = [
        " ".join(entry.split()).split(": ", 1) for entry in re.split(r"\n(?=\S)", sections.get("Args", ""))
    ]
    lines = [f"- `{entry[0]}`: {entry[1]}" for entry in entries if entry[0] and entry[1] not in options]
    blocks = [text.strip(), "\n".join(lines)]
    if "Returns" in sections:
        returned = " ".join(sections["Returns"].split())
        blocks.append(f"Returns {returned[0].lower()}{returned[1:]}")
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    for path, content in pages().items():
        path.write_text(content, "utf-8")

"""A method's record is all that other parts know of it."""

import ast
from dataclasses import fields
from pathlib import Path

import pytest

import dotears
from dotears.methods.registry import METHODS
from dotears.methods.settings import FitSettings


@pytest.mark.parametrize("name", METHODS)
def test_an_option_that_a_method_lacks_is_refused_before_the_screen_is_opened(name):
    with pytest.raises(dotears.InputError, match="has no option 'nonsense'|needs the package"):
        dotears.fit("not there.h5ad", method=name, options={"nonsense": 1})


def test_a_record_names_only_settings_that_exist():
    assert {name for method in METHODS.values() for name in method.settings} <= {
        field.name for field in fields(FitSettings)
    }


def test_the_solver_makes_only_its_own_methods_slow():
    lagrangian = FitSettings(solver="lagrangian")
    assert METHODS["shift"].is_quick(lagrangian)
    assert METHODS["dotears"].is_quick(FitSettings())
    assert not METHODS["dotears"].is_quick(lagrangian)


def test_no_code_compares_anything_with_a_methods_name():
    found = []
    for file in Path(dotears.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Compare):
                operands = [node.left, *node.comparators]
            elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "startswith":
                operands = node.args
            else:
                continue
            values = [value for operand in operands for value in getattr(operand, "elts", [operand])]
            if any(isinstance(value, ast.Constant) and value.value in METHODS for value in values):
                found.append(f"{file.name}:{node.lineno}")
    assert not found


@pytest.mark.parametrize(
    ("method", "l1"), [("dotears", 0.1), ("golem-ev", 0.02), ("golem-nv", 0.002), ("dcdi-g", 0.4)]
)
def test_each_method_has_its_own_default_penalty(method, l1):
    assert METHODS[method].with_default_l1(FitSettings(), 40).l1 == pytest.approx(l1)

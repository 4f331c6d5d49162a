"""Checks users' expressions against a fixed grammar and rewrites them over slots. Nothing here runs them."""

import ast
import difflib
import math
import re
from collections.abc import Mapping

from estimator.errors import ModelError, Place

MAX_LENGTH = 2000
MAX_DEPTH = 100
FUNCTIONS = dict.fromkeys(
    ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "abs", "sign"), 1
) | {"min": 2, "max": 2}  # name: number of arguments
NAME = r"[^\W\d]\w*"

_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})(?P<call>\s*\()?"
    r"|(?P<operator>\*\*|[-+*/^(),])|(?P<other>\S))"
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "·": "*", "×": "*", "²": "**2", "³": "**3"})
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)


def translate(text: str, slots: Mapping[str, str], place: Place) -> str:
    """`text` with each name replaced by its slot. It is rebuilt token by token from numbers, slots and operators."""
    if len(text) > MAX_LENGTH:
        raise ModelError(f"this expression has {len(text)} characters; the limit is {MAX_LENGTH}.", place)
    known = {"t": "t", "pi": repr(math.pi), **slots}
    translated = " ".join(_token(match, known, place) for match in _TOKEN.finditer(text.translate(_TYPOGRAPHY)))
    try:
        _check(ast.parse(translated, mode="eval").body, place, depth=0)
    except (SyntaxError, RecursionError, MemoryError):
        raise ModelError(
            f"'{text}' is not an expression. Check its brackets, and write every product with *.", place
        ) from None
    return translated


def _token(match: re.Match[str], known: Mapping[str, str], place: Place) -> str:
    if number := match["number"]:
        if not math.isfinite(value := float(number)):
            raise ModelError(f"{number} is too large.", place)
        return str(int(value)) if value.is_integer() and value < 1000 else repr(value)
    if match["operator"]:
        return match["operator"].replace("^", "**")
    if match["other"]:
        raise ModelError(f"'{match['other']}' cannot stand in an expression. Use + - * / ** and brackets.", place)
    name = match["name"]
    if match["call"]:
        if name not in FUNCTIONS:
            raise ModelError(f"'{name}' is not a known function. Use {', '.join(FUNCTIONS)}.", place)
        return f"{name}("
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1)
        cure = f"Did you mean '{close[0]}'?" if close else "Declare it under states, parameters or constants."
        raise ModelError(f"'{name}' is not a state, parameter, constant or input. {cure}", place)
    return known[name]


def _check(node: ast.expr, place: Place, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise ModelError(f"this expression chains more than {MAX_DEPTH} operations. Simplify it.", place)
    match node:
        case ast.Name() | ast.Constant():
            parts = []
        case ast.BinOp(left, operator, right) if isinstance(operator, _OPERATORS):
            parts = [left, right]
        case ast.UnaryOp(operator, operand) if isinstance(operator, _OPERATORS):
            parts = [operand]
        case ast.Call(ast.Name(name), parts, []) if name in FUNCTIONS:
            if len(parts) != FUNCTIONS[name]:
                raise ModelError(f"{name} takes {FUNCTIONS[name]} argument(s), not {len(parts)}.", place)
        case _:
            raise SyntaxError
    for part in parts:
        _check(part, place, depth + 1)

"""Term expressions such as ``(x1 > 0)*x2``: parsed against a short list, and never run as code."""

import ast
import keyword
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pvrf_sim.errors import InputError, listing, suggestion

MAX_LENGTH = 500
MAX_DEPTH = 30

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_GRAMMAR = f"A term takes names, numbers, + - * / **, comparisons and {listing(_FUNCTIONS)}."
# Habits from R and Stata. Python would read '#' as a comment and drop the rest in silence.
_HINTS = {
    "^": "Write a power with **.",
    ":": "Write an interaction with *.",
    "#": "Write an interaction with *.",
    "&": "Write 'and' as a product of comparisons: (x1 > 0)*(x2 > 0).",
}


@dataclass(frozen=True)
class Term:
    """A checked expression. ``names`` are the columns that it reads, in order of appearance."""

    text: str
    names: tuple[str, ...]
    tree: ast.expr

    def evaluate(self, columns: Mapping[str, Any]) -> np.ndarray:
        """The term's value in each row; a comparison counts as 0 or 1."""
        values = {name: np.asarray(columns[name], dtype=float) for name in self.names}
        try:
            # Raising at once matters: a later comparison would turn a NaN into a plausible 0.
            with np.errstate(divide="raise", invalid="raise", over="raise", under="ignore"):
                return _evaluate(self.tree, values)
        except FloatingPointError as error:
            raise InputError(
                f"The term '{self.text}' is not finite for some values of "
                f"{listing(self.names)} ({error})."
            ) from None


def is_name(text: str) -> bool:
    """Whether a term can refer to a column that is called so."""
    try:
        return text.isidentifier() and parse_term(text).names == (text,)
    except InputError:
        return False


@lru_cache(maxsize=4096)
def parse_term(text: str) -> Term:
    """Check an expression against the grammar and its limits."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"The term '{text[:30]}...' is longer than {MAX_LENGTH} characters.")
    _refuse_foreign_syntax(text)
    try:
        tree = ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, MemoryError, RecursionError):
        raise InputError(f"The term '{text}' cannot be read. {_GRAMMAR}") from None
    names = tuple(dict.fromkeys(_names(tree, text, depth=1)))
    if not names:
        raise InputError(f"The term '{text}' uses no covariate.")
    return Term(text, names, tree)


def _refuse_foreign_syntax(text: str) -> None:
    if stray := re.search(r"[^\w\s.+\-*/()<>=!]", text):
        hint = _HINTS.get(stray[0], _GRAMMAR)
        raise InputError(f"The term '{text}' has the character {stray[0]!r}. {hint}")
    for word in re.findall(r"[^\W\d]\w*", text):
        if keyword.iskeyword(word):
            raise InputError(f"The term '{text}' has the reserved word '{word}'. {_GRAMMAR}")


def _names(node: ast.expr, text: str, depth: int) -> list[str]:
    if depth > MAX_DEPTH:
        raise InputError(f"The term '{text}' is nested more than {MAX_DEPTH} operations deep.")
    if isinstance(node, ast.Name) and node.id not in _FUNCTIONS:
        return [node.id]
    return [name for part in _operands(node, text) for name in _names(part, text, depth + 1)]


def _operands(node: ast.expr, text: str) -> list[ast.expr]:
    """The parts of an allowed operation; anything else is refused."""
    match node:
        case ast.Constant(value=int() | float() as value) if value < 1e300:
            return []
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return [operand]
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return [left, right]
        case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
            return [left, *others]
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return [argument]
        case ast.Call(ast.Name(name)) if name not in _FUNCTIONS:
            raise InputError(
                f"The term '{text}' calls the unknown function '{name}'. "
                + suggestion(name, _FUNCTIONS)
            )
    raise InputError(f"The term '{text}' cannot hold '{ast.unparse(node)}'. {_GRAMMAR}")


def _evaluate(node: ast.expr, values: Mapping[str, np.ndarray]) -> Any:
    match node:
        case ast.Name(name):
            return values[name]
        case ast.Constant(value=int() | float() as value):
            return np.float64(value)
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)](_evaluate(operand, values))
        case ast.BinOp(left, op, right):
            return _OPERATORS[type(op)](_evaluate(left, values), _evaluate(right, values))
        case ast.Call(ast.Name(name), [argument]):
            return _FUNCTIONS[name](_evaluate(argument, values))
    assert isinstance(node, ast.Compare)
    sides = [_evaluate(side, values) for side in (node.left, *node.comparators)]
    holds = np.float64(1)
    for comparison, lower, upper in zip(node.ops, sides, sides[1:], strict=False):
        holds = holds * _OPERATORS[type(comparison)](lower, upper)
    return holds

"""Terms such as ``(x1 > 0)*x2``. They may use only listed operations, and are never run as code."""

import ast
import keyword
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pvrf_sim.basics.errors import InputError, listing, suggestion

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
_QUOTED = re.compile(r"\"[^\"\\]*\"|'[^'\\]*'")
_GRAMMAR = f"A term takes names, numbers, + - * / **, comparisons and {listing(_FUNCTIONS)}."
# Hints for characters that other languages, such as R and Stata, use in formulas. Python would read
# '#' as a comment, and silently drop the rest.
_HINTS = {
    "^": "Write a power with **.",
    ":": "Write an interaction with *.",
    "#": "Write an interaction with *.",
    "$": "To use a factor, list it under 'factors'.",
    "&": "Write 'and' as a product of comparisons: (x1 > 0)*(x2 > 0).",
}


@dataclass(frozen=True)
class Term:
    """A validated model term, such as ``(x1 > 0)*x2``.

    ``names`` are the columns that it reads, in order of appearance, and ``numeric`` are those that
    it reads as numbers. ``levels`` has a (name, level) pair for each comparison such as ``stage ==
    "III"``.
    """

    text: str
    names: tuple[str, ...]
    numeric: tuple[str, ...]
    levels: tuple[tuple[str, str], ...]
    tree: ast.expr

    def evaluate(self, columns: Mapping[str, Any]) -> np.ndarray:
        """The term's value in each row; a comparison counts as 0 or 1."""
        values: dict[Any, np.ndarray] = {
            name: np.asarray(columns[name], dtype=float) for name in self.numeric
        }
        for name, level in self.levels:
            values[name, level] = np.asarray(columns[name] == level, dtype=float)
        try:
            # An invalid operation must raise at once, since a later comparison would turn its NaN
            # into a plausible 0.
            with np.errstate(divide="raise", invalid="raise", over="raise", under="ignore"):
                return _evaluate(self.tree, values)
        except FloatingPointError as error:
            where = f" for some values of {listing(self.names)}" if self.names else ""
            raise InputError(f"The term '{self.text}' is not finite{where} ({error}).") from None


def is_name(text: str) -> bool:
    """Whether a text can be used as a column's name in a model term."""
    try:
        return text.isidentifier() and parse_term(text).names == (text,)
    except InputError:
        return False


def parse_term(text: str) -> Term:
    """Parses an expression of covariates, and checks it against the grammar and its limits."""
    term = _parse(text)
    if not term.names:
        raise InputError(f"The term '{text}' uses no covariate.")
    return term


def constant_value(text: str) -> float:
    """The value of an expression of numbers alone, such as ``log(0.75)``."""
    term = _parse(text)
    if term.names:
        raise InputError(f"'{term.names[0]}' is not a number.")
    return float(term.evaluate({}))


@lru_cache(maxsize=4096)
def _parse(text: str) -> Term:
    if len(text) > MAX_LENGTH:
        raise InputError(f"The term '{text[:30]}...' is longer than {MAX_LENGTH} characters.")
    _refuse_foreign_syntax(text)
    try:
        tree = ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, MemoryError, RecursionError):
        raise InputError(f"The term '{text}' cannot be read. {_GRAMMAR}") from None
    reads = dict.fromkeys(_reads(tree, text, depth=1))
    names = tuple(dict.fromkeys(name for name, _ in reads))
    numeric = tuple(name for name, level in reads if level is None)
    levels = tuple((name, level) for name, level in reads if level is not None)
    return Term(text, names, numeric, levels, tree)


def _refuse_foreign_syntax(text: str) -> None:
    unquoted = _QUOTED.sub(" ", text)
    if stray := re.search(r"[^\w\s.+\-*/()<>=!]", unquoted):
        hint = _HINTS.get(stray[0], _GRAMMAR)
        raise InputError(f"The term '{text}' has the character {stray[0]!r}. {hint}")
    for word in re.findall(r"[^\W\d]\w*", unquoted):
        if keyword.iskeyword(word):
            raise InputError(f"The term '{text}' has the reserved word '{word}'. {_GRAMMAR}")


def _reads(node: ast.expr, text: str, depth: int) -> list[tuple[str, str | None]]:
    """The columns that an expression reads, each with the level it is compared with, or None."""
    if depth > MAX_DEPTH:
        raise InputError(f"The term '{text}' is nested more than {MAX_DEPTH} operations deep.")
    if isinstance(node, ast.Name) and node.id not in _FUNCTIONS:
        return [(node.id, None)]
    if compared := _compared_level(node):
        return [compared]
    return [read for part in _operands(node, text) for read in _reads(part, text, depth + 1)]


def _compared_level(node: ast.expr) -> tuple[str, str] | None:
    match node:
        case ast.Compare(ast.Name(name), [ast.Eq() | ast.NotEq()], [ast.Constant(str(level))]):
            return name, level
        case ast.Compare(ast.Constant(str(level)), [ast.Eq() | ast.NotEq()], [ast.Name(name)]):
            return name, level
    return None


def _operands(node: ast.expr, text: str) -> list[ast.expr]:
    """The operands of an allowed operation. Any other syntax is refused."""
    match node:
        case ast.Constant(value=int() | float() as value) if value < 1e300:
            return []
        case ast.Constant(value=str(level)):
            raise InputError(
                f"The term '{text}' cannot hold '{level}' there. Compare a category with one "
                f'level, by == or !=: (stage == "{level}").'
            )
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


def _evaluate(node: ast.expr, values: Mapping[Any, np.ndarray]) -> Any:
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
    if compared := _compared_level(node):
        return values[compared] if isinstance(node.ops[0], ast.Eq) else 1 - values[compared]
    sides = [_evaluate(side, values) for side in (node.left, *node.comparators)]
    holds = np.float64(1)
    for comparison, lower, upper in zip(node.ops, sides, sides[1:], strict=False):
        holds = holds * _OPERATORS[type(comparison)](lower, upper)
    return holds

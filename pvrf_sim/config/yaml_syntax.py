"""Turns YAML text into plain data, remembering the line of every key.

Scalars follow YAML 1.2, which is what people expect: ``1e-3`` is a number, and ``no``, ``1:30``
and dates are text. PyYAML's own constructor follows 1.1, so only its parser is used.
"""

import math
import re
from typing import Any

import yaml

from pvrf_sim.basics.errors import InputError

MAX_VALUES = 200_000
MAX_DEPTH = 30

Key = tuple[Any, ...]

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}(_[0-9]{3}){0,30}")
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_OTHER_BASE = re.compile(r"0x[0-9a-fA-F]{1,100}|0o[0-7]{1,100}")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_TEXT_TAG = "tag:yaml.org,2002:str"
_PLAIN_TAG = "plain"


def dotted(key: Key) -> str:
    return ".".join(str(part) for part in key)


def parse(text: str, source: str) -> tuple[Any, dict[Key, int]]:
    """The data in ``text`` and the line of each key. ``source`` names the text in messages."""
    try:
        root = yaml.compose(_with_plain_spaces(text, source), _Loader)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, source)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{source}, line {line}: a control character is not YAML text.") from None
    except RecursionError:
        raise InputError(f"{source}: nested more than {MAX_DEPTH} levels deep.") from None
    builder = _Builder(source)
    return (None if root is None else builder.build(root, ())), builder.lines


def parse_value(text: str, source: str) -> Any:
    """One YAML value, as typed on a command line."""
    return parse(text, source)[0]


class _Loader(yaml.BaseLoader):
    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        quoted = kind is yaml.ScalarNode and not implicit[0]
        return _TEXT_TAG if quoted else _PLAIN_TAG


def _with_plain_spaces(text: str, source: str) -> str:
    """Turns tabs and no-break spaces into spaces, but refuses a tab in an indent."""
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    for number, line in enumerate(text.split("\n"), start=1):
        content = line.lstrip(" \t")
        if content[:1] not in ("", "#") and "\t" in line[: -len(content)]:
            raise InputError(
                f"{source}, line {number}: '{content[:40]}' is indented with a tab. Use spaces."
            )
    return text.replace("\t", " ")


def _syntax_message(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    lines = text.split("\n")
    number = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    problem = str(error.problem)
    if error.context and error.context_mark:
        problem = f"{error.context} from line {error.context_mark.line + 1}, {problem}"
    shown = lines[number].strip()[:60]
    return f"{source}, line {number + 1}: not valid YAML near '{shown}': {problem}."


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    number = text.replace("\N{MINUS SIGN}", "-")
    if _INTEGER.fullmatch(number):
        return int(number)
    if _OTHER_BASE.fullmatch(number):
        return int(number, 0)
    if _NOT_FINITE.fullmatch(number):
        return float(number.replace(".", ""))
    return float(number) if _FLOAT.fullmatch(number) else text


class _Builder:
    """Turns YAML's nodes into plain data, with a limit on the values that aliases expand to."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.lines: dict[Key, int] = {}
        self.n_values = 0

    def build(self, node: yaml.Node, key: Key) -> Any:
        self.n_values += 1
        if self.n_values > MAX_VALUES:
            raise self._error(node, key[:1], f"more than {MAX_VALUES:,} values, counting aliases.")
        if len(key) > MAX_DEPTH:
            raise self._error(node, key[:1], f"nested more than {MAX_DEPTH} levels deep.")
        if node.tag not in (_PLAIN_TAG, _TEXT_TAG):
            raise self._error(node, key, f"tags such as '{node.tag}' are not supported.")
        self.lines.setdefault(key, node.start_mark.line + 1)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*key, index)) for index, item in enumerate(node.value)]
        return self._value(node, key)

    def _value(self, node: yaml.Node, key: Key) -> Any:
        value = node.value if node.tag == _TEXT_TAG else _scalar(node.value)
        # No key takes an infinite value or NaN, and a manifest's JSON could not hold one.
        if isinstance(value, float) and not math.isfinite(value):
            problem = f"{node.value[:40]} is not a finite number. If it is text, put it in quotes."
            raise self._error(node, key, problem)
        return value

    def _mapping(self, node: yaml.MappingNode, key: Key) -> dict[Any, Any]:
        own: dict[Any, Any] = {}
        merged: dict[Any, Any] = {}
        for name_node, value_node in node.value:
            if not isinstance(name_node, yaml.ScalarNode):
                raise self._error(name_node, key, "a key must be text; put it in quotes.")
            name = self._value(name_node, key)
            inner = (*key, name)
            if name in own:
                problem = f"given twice; the first is on line {self.lines[inner]}."
                raise self._error(name_node, inner, problem)
            self.lines[inner] = name_node.start_mark.line + 1
            if name == "<<":
                merged = self._merged(value_node, inner) | merged
            else:
                own[name] = self.build(value_node, inner)
        return merged | own

    def _merged(self, node: yaml.Node, key: Key) -> dict[Any, Any]:
        value = self.build(node, key)
        parts = value if isinstance(value, list) else [value]
        if not all(isinstance(part, dict) for part in parts):
            raise self._error(node, key, "only mappings can be merged.")
        return {name: item for part in reversed(parts) for name, item in part.items()}

    def _error(self, node: yaml.Node, key: Key, problem: str) -> InputError:
        where = f"{self.source}, line {node.start_mark.line + 1}"
        return InputError(f"{where}: {dotted(key)}: {problem}" if key else f"{where}: {problem}")

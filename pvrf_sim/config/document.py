"""A YAML file's data, and its validation against a pydantic model."""

import codecs
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from pvrf_sim.basics.errors import InputError, suggestion
from pvrf_sim.config.yaml_syntax import Key, dotted, parse

MAX_BYTES = 1_000_000

Model = TypeVar("Model", bound=BaseModel)

# UTF-32 is tested first, since its little-endian byte order mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


@dataclass(frozen=True)
class Document:
    """The data of a config file, with the line of each key for error messages."""

    source: str
    data: dict[Any, Any]
    places: Mapping[Key, str]
    """Where each key was given, such as ``line 12``."""

    def error(self, key: Key, problem: str) -> InputError:
        """An error that names the file, the nearest known line, and the key."""
        known = (key[:length] for length in range(len(key), 0, -1))
        place = next((f", {self.places[part]}" for part in known if part in self.places), "")
        name = f"{dotted(key)}: " if key else ""
        return InputError(f"{self.source}{place}: {name}{problem}")

    def validate(self, model: type[Model], context: Any = None) -> Model:
        try:
            return model.model_validate(self.data, context=context)
        except ValidationError as failure:
            # A misspelt key also makes the right one missing, and the misspelling is the more
            # useful error to report.
            fault = min(failure.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            raise self._explain(fault, model) from None

    def _explain(self, fault: Mapping[str, Any], model: type[BaseModel]) -> InputError:
        location, kind = fault["loc"], fault["type"]
        key = _key_in(self.data, location)
        if kind == "extra_forbidden":
            valid = _fields_at(model, location[:-1])
            return self.error(key, f"unknown key. {suggestion(location[-1], valid)}")
        if kind == "missing":
            return self.error((*_key_in(self.data, location[:-1]), location[-1]), "is required.")
        if kind == "value_error":
            return self.error(*self._split_key(key, fault["msg"].removeprefix("Value error, ")))
        problem = _PLAIN_WORDS.get(kind, fault["msg"].removeprefix("Input "))
        given = "empty" if fault["input"] is None else repr(fault["input"])[:60]
        return self.error(key, f"{problem}, but is {given}.")

    def _split_key(self, key: Key, message: str) -> tuple[Key, str]:
        """Splits a message such as ``settings.1: the problem`` into the key and the problem.

        Validators of several fields put the key in their messages, because pydantic does not record
        which field is at fault.
        """
        head, _, problem = message.partition(": ")
        name = re.sub(r"\[(\d+)\]", r".\1", head)
        for wanted in (dotted((*key, name)), name):
            for known in self.places:
                if problem and dotted(known) == wanted:
                    return known, problem
        return key, message


_PLAIN_WORDS = {
    "tuple_type": "should be a list, such as [a, b]",
    "list_type": "should be a list, such as [a, b]",
    "int_from_float": "should be a whole number",
    "dict_type": "should be a mapping of keys to values",
    "model_type": "should be a mapping of keys to values",
    "string_type": "should be text (put it in quotes)",
    "int_parsing": "should be a whole number",
    "int_type": "should be a whole number",
    "float_parsing": "should be a number, with a point for decimals",
}


def read_yaml(path: str | Path) -> Document:
    data, lines = parse(_read_text(Path(path)), str(path))
    if not isinstance(data, dict):
        raise InputError(f"{path}: a config is a set of 'key: value' lines, and this has none.")
    return Document(str(path), data, {key: f"line {line}" for key, line in lines.items()})


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: a config may have at most {MAX_BYTES:,} bytes.")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _encoding(raw: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(marks):
            return encoding
    # Without a byte order mark, YAML recognises UTF-16 by the zero byte of the first character.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(raw[:2].find(0), "utf-8")


def _key_in(data: Any, location: Key) -> Key:
    """A pydantic error's location, without the parts that it adds for unions and shorthands."""
    key = []
    for part in location:
        in_list = isinstance(data, list) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, dict) and part in data):
            key.append(part)
            data = data[part]
    return tuple(key)


def _fields_at(model: type[BaseModel], location: Key) -> list[str]:
    models = [model]
    for part in location:
        fields = [each.model_fields[part] for each in models if part in each.model_fields]
        models = [inner for field in fields for inner in _models_in(field.annotation)] or models
    names = (field.alias or name for each in models for name, field in each.model_fields.items())
    return list(dict.fromkeys(names))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation

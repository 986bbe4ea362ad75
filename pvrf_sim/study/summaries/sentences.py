"""Helpers that fit labels and lists into sentences."""

from collections.abc import Sequence

from pvrf_sim.basics.errors import listing


def in_sentence(label: str) -> str:
    """A label with a small first letter, unless its first word is an abbreviation."""
    return label if label[1:2].isupper() else label[:1].lower() + label[1:]


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def joined(parts: Sequence[str], conjunction: str = "and", most: int = 7) -> str:
    """A list in a sentence: "a, b and c"."""
    if len(parts) > most:
        return listing(parts, most - 1)
    return f" {conjunction} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))

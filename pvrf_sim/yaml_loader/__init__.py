"""Reads a user's YAML file into a pydantic model, with file, line and key in every message."""

from pvrf_sim.yaml_loader.document import Document, load_model, read_yaml
from pvrf_sim.yaml_loader.syntax import parse_value

__all__ = ["Document", "load_model", "parse_value", "read_yaml"]

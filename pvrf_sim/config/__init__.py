"""Reads configs: their YAML, their types of value, their model terms and the code they name."""

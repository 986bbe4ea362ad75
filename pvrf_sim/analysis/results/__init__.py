"""The results of an analysis, as tables, text and files."""

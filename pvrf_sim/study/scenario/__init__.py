"""A study's config: its keys, its loading, and the cells that it asks for."""

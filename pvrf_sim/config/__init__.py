"""What a user writes: YAML, the kinds of value in it, terms, and the code that it names."""

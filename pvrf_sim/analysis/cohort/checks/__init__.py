"""The checks that keep a table from answering another question than the one that was asked."""

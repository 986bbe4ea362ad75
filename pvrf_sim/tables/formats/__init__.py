"""A reader for each file type. The module `pvrf_sim.tables.files` chooses among them."""

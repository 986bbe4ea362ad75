"""A reader for each type of file. `files` picks among them."""

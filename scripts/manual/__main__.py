"""Writes the manual's generated pages: python -m scripts.manual reference | tutorials [NAME]"""

import argparse

from scripts.manual import tutorials
from scripts.manual.reference import PAGES, page_path, page_text

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["reference", "tutorials"])
    parser.add_argument("name", nargs="?", default="*", help="of one tutorial")
    arguments = parser.parse_args()
    if arguments.part == "tutorials":
        tutorials.refresh(arguments.name)
    else:
        for name in PAGES:
            page_path(name).write_text(page_text(name), encoding="utf-8")

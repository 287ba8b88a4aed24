"""Printing a benchmark's rows as a Markdown table, as they come."""

import argparse
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path


def show(title: str, rows: Iterable[Mapping[str, object]]) -> None:
    print(f"\n{title}\n")
    columns: list[str] = []
    for row in rows:
        if not columns:
            columns = list(row)
            print("| " + " | ".join(columns) + " |\n|" + "---|" * len(columns))
        print("| " + " | ".join(str(row.get(column, "")) for column in columns) + " |", flush=True)


def show_chosen(description: str | None, *tables: Callable[[Path], Iterable[Mapping[str, object]]]) -> None:
    """A command that takes a folder of data, and the names of some of the tables; by default all."""
    by_name = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path)
    parser.add_argument("tables", nargs="*", help=", ".join(by_name))
    options = parser.parse_args()
    for name in options.tables or by_name:
        show(name, by_name[name](options.folder))

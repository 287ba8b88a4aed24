"""Printing a benchmark's rows as a Markdown table, as they come."""

from collections.abc import Iterable, Mapping


def show(title: str, rows: Iterable[Mapping[str, object]]) -> None:
    print(f"\n{title}\n")
    columns: list[str] = []
    for row in rows:
        if not columns:
            columns = list(row)
            print("| " + " | ".join(columns) + " |\n|" + "---|" * len(columns))
        print("| " + " | ".join(str(row.get(column, "")) for column in columns) + " |", flush=True)

"""Cutting rows into blocks, for what is revised only every so many rows."""

from collections.abc import Iterator


class Blocks:
    """Counts rows from the first ever, so that the blocks are the same however the rows arrive."""

    def __init__(self, length: int) -> None:
        self.length, self.filled = length, 0

    def cut(self, rows: int) -> Iterator[tuple[slice, bool]]:
        """Pieces of `rows` new rows that each lie within one block, and whether the piece completes it."""
        start = 0
        while start < rows:
            stop = min(rows, start + self.length - self.filled)
            self.filled = (self.filled + stop - start) % self.length
            yield slice(start, stop), self.filled == 0
            start = stop

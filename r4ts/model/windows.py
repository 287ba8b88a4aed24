"""When to refit, and on which rows. Positions only: nothing here sees data."""

from dataclasses import dataclass

EXPANDING_REFITS = 50  # an expanding window is refitted once it has grown by this fraction of itself


@dataclass(frozen=True)
class Schedule:
    window: int
    expanding: bool
    refit: int

    def start(self, row: int) -> int:
        """The first row of the window that is fitted just before `row`."""
        return 0 if self.expanding else max(0, row - self.window)

    def after(self, row: int) -> int:
        """The row of the refit that follows the one at `row`."""
        return row + (max(self.refit, row // EXPANDING_REFITS) if self.expanding else self.refit)

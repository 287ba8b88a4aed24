"""The settings of a walk through a panel."""

from dataclasses import dataclass
from typing import Literal

from r4ts.errors import InputError, check_choice, check_count, check_number, check_switch
from r4ts.model.window_fit import Recipe
from r4ts.model.windows import Schedule
from r4ts.regression.rules import RULES

FEWEST_ROWS = 10  # that a window must have beyond its lags
LONGEST_HORIZON = 10_000


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See `r4ts.scan` for what each means."""

    window: int = 750
    expanding: bool = False
    lags: int = 1
    rank: int | Literal["auto"] = "auto"
    factors: int | Literal["auto"] = "auto"
    penalty: str = "hard"
    refit: int = 21
    min_history: int = 60
    horizon: int = 5
    alert_rate: float = 0.002
    coverage: float = 0.95
    jobs: int = 1

    def __post_init__(self) -> None:
        for name in ("window", "min_history", "lags", "refit", "horizon"):
            check_count(name, getattr(self, name), 1)
        check_switch("expanding", self.expanding)
        check_count("rank", self.rank, 0, auto=True)
        check_count("factors", self.factors, 1, auto=True)
        check_choice("penalty", self.penalty, RULES)
        check_number("alert_rate", self.alert_rate, 0, 0.5)
        check_number("coverage", self.coverage, 0, 1)
        if self.jobs != -1:
            check_count("jobs", self.jobs, 1)
        if self.horizon > LONGEST_HORIZON:
            raise InputError(f"horizon={self.horizon} is too far ahead. Give {LONGEST_HORIZON:,} or less.")
        for name in ("min_history",) if self.expanding else ("min_history", "window"):
            if getattr(self, name) < self.lags + FEWEST_ROWS:
                raise InputError(
                    f"{name}={getattr(self, name)} leaves too few rows to fit beside lags={self.lags}. "
                    f"Make {name} {self.lags + FEWEST_ROWS} or more{', or use fewer lags' * (self.lags > 1)}."
                )

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.window, self.expanding, self.refit)

    @property
    def recipe(self) -> Recipe:
        rank, factors = (None if value == "auto" else int(value) for value in (self.rank, self.factors))
        return Recipe(self.lags, rank, factors, self.penalty)

"""The settings of a walk through a panel."""

from dataclasses import dataclass, fields
from inspect import cleandoc
from textwrap import dedent
from typing import Any, Literal, TypeVar

from r4ts.errors import InputError, check_choice, check_count, check_number, check_switch
from r4ts.model.windows import USUAL_REFIT, ModelSpec, Schedule
from r4ts.regression.rules import RULES

FEWEST_ROWS = 10  # that a window must have beyond its lags
LONGEST_HORIZON = 10_000
SETTINGS_DOC = """\
    window : int, default 750
        Rows in each rolling window.
    expanding : bool, default False
        Fit on all rows so far instead. Refits then grow rarer: every ``max(refit, rows // 50)`` rows.
    lags : int, default 1
        The order of the VAR.
    rank : int or "auto", default "auto"
        The rank of the lagged model, which forecasts.
    factors : int or "auto", default "auto"
        The number of factors of the same-day model, which detects.
    penalty : {"hard", "soft", "scad", "mcp", "capped_l1", "lp"}, default "hard"
        The threshold rule by which both models set outlying cells aside.
    refit : int or "auto", default "auto"
        Rows between fits. "auto" is 21, but for intraday rows about a trading day; and less while a series
        is new, or if a day is longer than the window.
    min_history : int, default 60
        Values that a series needs before it is judged. Until then it changes nothing.
    horizon : int, default 5
        Steps in the outlook.
    alert_rate : float or "auto", default "auto"
        Share of values to flag. "auto" is 0.002, which for 20 daily series is about 10 alerts a year; but
        for intraday rows it is no more than gives 3 a day.
    coverage : float, default 0.95
        Share of values that the intervals should hold.
    jobs : int, default 1
        Worker processes for the fits; -1 uses every core. Results do not depend on it, and it is not saved.
    large_move : float, "auto" or None, default "auto"
        Moves to list whatever their score; it changes no flag. "auto" lists those of about 10% or more that
        are also far out for the series. 0.08 lists every move beyond 8% (for levels, in their own units).
"""
Documented = TypeVar("Documented")


def with_settings(public: Documented) -> Documented:
    """Put the settings into a numpydoc docstring, in place of its line "SETTINGS"."""
    if public.__doc__:  # Python 3.13 strips a docstring's indent, and -OO the docstring
        public.__doc__ = cleandoc(public.__doc__).replace("SETTINGS\n", dedent(SETTINGS_DOC))
    return public


def check_horizon(horizon: int, name: str = "horizon") -> None:
    check_count(name, horizon, 1)
    if horizon > LONGEST_HORIZON:
        raise InputError(f"{name}={horizon} is too far ahead. Give {LONGEST_HORIZON:,} or less.")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`SETTINGS_DOC` says what each means."""

    window: int = 750
    expanding: bool = False
    lags: int = 1
    rank: int | Literal["auto"] = "auto"
    factors: int | Literal["auto"] = "auto"
    penalty: str = "hard"
    refit: int | Literal["auto"] = "auto"
    min_history: int = 60
    horizon: int = 5
    alert_rate: float | Literal["auto"] = "auto"
    coverage: float = 0.95
    jobs: int = 1
    large_move: float | Literal["auto"] | None = "auto"

    def __post_init__(self) -> None:
        for name in ("window", "min_history", "lags"):
            check_count(name, getattr(self, name), 1)
        check_count("refit", self.refit, 1, auto=True)
        check_switch("expanding", self.expanding)
        check_count("rank", self.rank, 0, auto=True)
        check_count("factors", self.factors, 1, auto=True)
        check_choice("penalty", self.penalty, RULES)
        check_number("alert_rate", self.alert_rate, 0, 0.5, auto=True)
        check_number("coverage", self.coverage, 0, 1)
        if self.large_move is not None:
            check_number("large_move", self.large_move, 0, auto=True)
        if self.jobs != -1:
            check_count("jobs", self.jobs, 1)
        check_horizon(self.horizon)
        self._check_rows("min_history", self.min_history)
        if not self.expanding:
            self._check_rows("window", self.window)

    def _check_rows(self, name: str, rows: int) -> None:
        needed = self.lags + FEWEST_ROWS
        if rows < needed:
            other_remedy = ", or use fewer lags" if self.lags > 1 else ""
            raise InputError(
                f"{name}={rows} leaves too few rows to fit beside lags={self.lags}. "
                f"Make {name} {needed} or more{other_remedy}."
            )

    @staticmethod
    def of(given: dict[str, Any]) -> "Settings":
        known = [field.name for field in fields(Settings)]
        for name in given:
            if name not in known:
                raise InputError(f"There is no setting {name!r}. The settings are: {', '.join(known)}.")
        return Settings(**given)

    @property
    def schedule(self) -> Schedule:
        """When fits fall due. With "auto", not all of those are made."""
        refit = USUAL_REFIT if self.refit == "auto" else self.refit
        return Schedule(self.window, self.expanding, refit)

    @property
    def model_spec(self) -> ModelSpec:
        return ModelSpec(
            lags=self.lags,
            rank=None if self.rank == "auto" else int(self.rank),
            factors=None if self.factors == "auto" else int(self.factors),
            penalty=self.penalty,
        )

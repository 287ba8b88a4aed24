"""`Monitor`: incremental scanning, which judges new rows against a stored history."""

from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from r4ts.errors import check_count
from r4ts.history.factors import check_factors, dates_with, stored_exog, take_factors
from r4ts.history.file import create, opened
from r4ts.history.history import RESULTS, History
from r4ts.history.merge import take
from r4ts.history.replacing import take_the_place_of
from r4ts.history.source import read_again
from r4ts.history.undo import undo
from r4ts.history.walk import Walk
from r4ts.io.exog import read_exog
from r4ts.panel.panel import Panel
from r4ts.scanning.events import with_events
from r4ts.scanning.result import ScanResult, with_notes
from r4ts.scanning.rhythm import lost_row_notes
from r4ts.scanning.scan import as_panel, named_calendars
from r4ts.scanning.settings import Settings, with_settings


@with_settings
class Monitor:
    """Incremental scanning: judge new rows against a stored history.

    However the rows are divided among updates and restarts, the scores, flags and forecasts are those of one
    `r4ts.scan` of the stored history, to rounding.

    Parameters
    ----------
    SETTINGS
    **unknown
        Any other name raises `InputError`, which lists the settings.

    See Also
    --------
    scan : Judge a whole history at once.

    Examples
    --------
    >>> import numpy as np, pandas as pd, r4ts
    >>> returns = np.random.default_rng(0).normal(0, 0.01, (120, 3))
    >>> dates = pd.bdate_range("2024-01-01", periods=120)
    >>> prices = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, ["A", "B", "C"])
    >>> prices.iloc[-1, 0] *= 1.2
    >>> monitor = r4ts.Monitor(alert_rate=0.001)
    >>> past = monitor.update(prices.iloc[:-1])
    >>> monitor.update(prices.iloc[-4:]).anomalies["series"].tolist()
    ['A']
    """

    def __init__(
        self,
        *,
        window: int = Settings.window,
        expanding: bool = Settings.expanding,
        lags: int = Settings.lags,
        rank: int | Literal["auto"] = Settings.rank,
        factors: int | Literal["auto"] = Settings.factors,
        penalty: str = Settings.penalty,
        refit: int | Literal["auto"] = Settings.refit,
        min_history: int = Settings.min_history,
        horizon: int = Settings.horizon,
        alert_rate: float | Literal["auto"] = Settings.alert_rate,
        coverage: float = Settings.coverage,
        jobs: int = Settings.jobs,
        large_move: float | Literal["auto"] | None = Settings.large_move,
        **unknown: object,
    ) -> None:
        Settings.of(unknown)
        settings = Settings(
            window=window,
            expanding=expanding,
            lags=lags,
            rank=rank,
            factors=factors,
            penalty=penalty,
            refit=refit,
            min_history=min_history,
            horizon=horizon,
            alert_rate=alert_rate,
            coverage=coverage,
            jobs=jobs,
            large_move=large_move,
        )
        self._walk = Walk(History(), settings)

    @property
    def panel(self) -> Panel | None:
        """The stored history.

        Returns
        -------
        Panel or None
            None before the first update.
        """
        history = self._walk.history
        return history.panel() if len(history) else None

    @property
    def changes(self) -> pd.DataFrame:
        """Every change of a stored value, oldest first, as ``r4ts changes`` lists them.

        Returns
        -------
        DataFrame
            Columns: number, recorded, kind, series, detail, undoes, undone_by.
        """
        columns = ["number", "recorded", "kind", "series", "detail", "undoes", "undone_by"]
        table = pd.DataFrame(self._walk.history.log.listing(), columns=columns)
        return table.astype({"number": int, "undoes": "Int64", "undone_by": "Int64"})

    def undo(self, *numbers: int) -> None:
        """Take changes back. No later source makes them again, and the next `update` judges from there.

        Parameters
        ----------
        *numbers : int
            From the column `number` of `changes`.

        Raises
        ------
        InputError
            If a later change rests on one of them. Nothing is then undone.
        """
        for number in numbers:
            check_count("number", number, 1)
        undo(self._walk.history, map(int, numbers))
        self._walk.follow_factors()

    def update(self, panel: Any, events: Any = None, exog: Any = None, calendars: Any = None) -> ScanResult:
        """Take in new rows, a few recent ones, or the whole history again, and judge what is new.

        Parameters
        ----------
        panel : Panel, or anything that `r4ts.read` takes
            A bare source is read as the first one was. An empty or invalid cell never replaces a stored
            value. A row that seems misdated is left out. So is one in the future, but only after a gap of
            more than a month, so that a simulation may run past today.
        events : DataFrame, path or open file, optional
            Known events, as for `r4ts.scan`. They are stored, so each need be given only once.
        exog : Panel, anything that `r4ts.read` takes, or a list of those, optional
            Known factors, as for `r4ts.scan`. They too are stored, and may come later than their rows, which
            are then judged again.
        calendars : dict, DataFrame, path or open file, optional
            Exchanges' codes by series, as for `r4ts.scan`. They are stored, in place of any earlier ones.

        Returns
        -------
        ScanResult
            The new rows, or none if nothing is new. After a late or corrected value, every row from that
            one on. Its `episodes` are those raised in these rows, and the earlier ones that they closed.
            Its `panel.notes` name what was changed or left out, and any rows that are missing.

        Raises
        ------
        InputError
            If the source does not continue the stored history, which then stays as it was.
        """
        history = self._walk.history
        source = read_again(panel, history) if len(history) else as_panel(panel)
        source = with_events(source, events, history.series)
        named = source.calendars or None
        if calendars is not None:
            named = named_calendars(calendars, history.series.union(source.table.columns, sort=False))
        factors = self._walk.factors
        known = stored_exog(factors)
        given = read_exog(exog, stored=known)
        if given is not None:
            check_factors(known, given, dates_with(history, source), self._walk.settings.min_history)
        taken = take(history, source)
        notes = [*source.notes, *taken.notes()]
        if given is not None:
            notes += [*given.notes, *take_factors(factors, given)]
        if named is not None:
            self._walk.use_calendars(named)
        notes += lost_row_notes(history.dates, history.dates.isin(taken.new), history.calendars.values())
        self._walk.follow_factors()
        result = self._walk.result(history.changed_from[RESULTS])
        history.catch_up(RESULTS)
        return with_notes(result, tuple(notes), source.failed)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the state file, whole or not at all.

        Parameters
        ----------
        path : str or path
            A new file, or a state to write over. The alerts and reviews that are in it stay there, and so
            does another history, as a change that can be undone. If it is the state that was loaded or last
            saved, only what has changed is written.

        Raises
        ------
        InputError
            If the state has newer rows than this monitor, or has changed in another way since it was loaded.
        """
        place = Path(path).expanduser()
        if not create(place, self._walk.write):
            with opened(place, writing=True) as store:
                if not self._walk.history.continues(store):
                    take_the_place_of(self._walk, Walk.read(store, detached=True), place)
                self._walk.write(store)
                store.commit()

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Monitor":
        """Open a saved state.

        Parameters
        ----------
        path : str or path
            A state written by `save` or by ``r4ts watch``, in this release or an earlier one.

        Returns
        -------
        Monitor
            A monitor with the saved settings and history.
        """
        monitor = cls()
        with opened(Path(path).expanduser(), writing=False) as store:
            monitor._walk = Walk.read(store, detached=True)
        if monitor._walk.checkpoints:  # bring the engine to the last row, so that the next update is quick
            monitor._walk.catch_up()
        return monitor

    def __repr__(self) -> str:
        history = self._walk.history
        if not len(history):
            return "<Monitor: no rows yet>"
        return f"<Monitor: {len(history.series)} series, {len(history)} rows>"

"""`portfolio_risk`: from a scan and a book to the tables of its risk."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from r4ts.arrays import Ints
from r4ts.errors import InputError, check_number
from r4ts.evaluate.backtest import BacktestResult
from r4ts.io.groups import UNGROUPED, Grouping, read_grouping
from r4ts.risk.benchmark import COLUMNS as ACTIVE_COLUMNS
from r4ts.risk.benchmark import ActiveTables
from r4ts.risk.book import Book, read_book
from r4ts.risk.booking import booking_of, for_holders
from r4ts.risk.carryover import Carryover
from r4ts.risk.checks import run_tests, verdict
from r4ts.risk.forecast import forecast
from r4ts.risk.further_series import covering
from r4ts.risk.instruments import Instruments, instruments_of
from r4ts.risk.known import factor_model
from r4ts.risk.notes import (
    notes_on_benchmark,
    notes_on_benchmarks_past,
    notes_on_past,
    notes_on_present,
)
from r4ts.risk.open_markets import OpenMarkets
from r4ts.risk.result import PortfolioRisk
from r4ts.risk.stress import Stress
from r4ts.risk.tables import RiskTables
from r4ts.risk.tracking import active_forecast
from r4ts.risk.weights import weights_of
from r4ts.risk.yields import with_yields
from r4ts.scanning.ahead import RAREST
from r4ts.scanning.result import ScanResult
from r4ts.scanning.scan import named_calendars
from r4ts.scanning.settings import check_horizon
from r4ts.scanning.workers import one_thread

CASH_GROUP, RATES_GROUP = "Cash", "Currencies"
TESTED = ["return", "volatility", "var", "es", "breach"]


def portfolio_risk(
    result: ScanResult | BacktestResult,
    weights: Any,
    level: float = 0.99,
    groups: Any = None,
    units: str = "auto",
    horizon: int = 1,
    scenarios: Iterable[Any] = (),
    *,
    currency: str | None = None,
    benchmark: Any = None,
    weights_column: str | int | None = None,
) -> PortfolioRisk:
    """Find a portfolio's returns, value at risk and expected shortfall, and who carries them.

    The mean and the volatility are those of `result.ahead`. The portfolio's own past adds only the tail.

    Parameters
    ----------
    result : ScanResult or BacktestResult
        For a `Monitor`, scan its `panel`: an update holds only the new rows.
    weights : Series, dict, DataFrame, path or open file
        Amounts by series, negative for a short. A frame or file has the columns series (or ticker) and
        weight, with date if the holdings change; or a row for each date and a column for each series. Dated
        holdings count from the next row, and each date lists the whole portfolio. A holding named cash has
        no return and no risk. The column currency gives that of a holding's prices and of its value. One with
        a duration is a yield in percent. A fund's or a broker's export is read as it is.
    level : float, default 0.99
        The chance of a loss within the value at risk: above 0.5, and up to 0.999.
    groups : Series, dict, DataFrame, path or open file, optional
        Each series' group, such as its sector. Groups get contributions, and give the factors their names.
        A column calendar names its exchange.
    units : {"auto", "fractions", "percents", "values", "quantities"}, default "auto"
        By default the headings say. Fractions and percents are used as given, and the rest is cash. Values
        are divided by their sum, with the cash. All three are restored on every row. Quantities are valued
        at the latest prices, so their weights drift.
    horizon : int, default 1
        The rows in each span of the history and of its tests. The outlook reaches at least that far.
    scenarios : list, optional
        For the table `scenarios` and the page. Each is a dict for `PortfolioRisk.scenario`, or a pair of
        dates for `PortfolioRisk.replay`.
    currency : str, optional
        In which to value the portfolio, such as "EUR". By default the dollar if any is held, or else that of
        most holdings. The rates are series or known factors that are named as pairs, such as EURUSD. For
        prices from `r4ts.download`, those that are lacking are downloaded.
    benchmark : name, weights or a series by date, optional
        A series of the panel or a known factor; weights, in any form that `weights` takes; or the
        benchmark's own prices or returns.
    weights_column : str or int, optional
        The column of the amounts, by its heading or its number from 1.

    Returns
    -------
    PortfolioRisk
        Whatever it reports for a date uses that date and earlier ones only.

    Raises
    ------
    InputError
        If a name is not in the panel, the weights cannot be read in these units, or a rate is lacking.

    References
    ----------
    Kupiec, P. (1995). Techniques for verifying the accuracy of risk measurement models. Journal of
    Derivatives 3(2), 73-84.

    Christoffersen, P. (1998). Evaluating interval forecasts. International Economic Review 39(4), 841-862.

    McNeil, A. and Frey, R. (2000). Estimation of tail-related risk measures for heteroscedastic financial
    time series. Journal of Empirical Finance 7, 271-300.

    Examples
    --------
    >>> import numpy as np, pandas as pd, r4ts
    >>> rng = np.random.default_rng(0)
    >>> returns = rng.normal(0, 0.01, (300, 1)) + rng.normal(0, 0.005, (300, 3))
    >>> returns[-1] -= 0.08
    >>> result = r4ts.scan(r4ts.Panel.from_returns(pd.DataFrame(returns, columns=["A", "B", "C"])))
    >>> risk = r4ts.portfolio_risk(result, {"A": 0.6, "B": 0.5, "C": -0.2})
    >>> bool(risk.history["breach"].iloc[-1])
    True
    """
    result = result.scan if isinstance(result, BacktestResult) else result
    _check(result, level)
    check_horizon(horizon)
    exog = None if result.exposures is None else result.exposures.factors.exog
    book = read_book(
        result.panel,
        exog,
        weights,
        units=units,
        column=weights_column,
        currency=currency,
        benchmark=benchmark,
    )
    grouping = Grouping(None, {}, []) if groups is None else read_grouping(groups, result.scores.columns)
    book = with_yields(book, result.panel)
    result = covering(result, book, named_calendars(grouping, result.scores.columns))
    with one_thread():
        return risk_of(result, book, grouping, level, int(horizon), _listed(scenarios), Carryover())


def risk_of(
    result: ScanResult,
    book: Book,
    grouping: Grouping,
    level: float,
    horizon: int,
    scenarios: list[Any],
    carry: Carryover,
) -> PortfolioRisk:
    """Of a result that covers the book. Its tables have the rows of the carryover's margin too."""
    result = _with_last_values(result, carry)
    instruments = instruments_of(book.holdings, book, result.panel, carry)
    groups = None if grouping.groups is None else _with_further(grouping.groups, instruments)
    is_own_price = instruments.is_return & ~instruments.is_rate
    booking = booking_of(result, rebalanced=is_own_price & (book.holdings.units != "quantities"))
    lined_up = weights_of(book.holdings, book, instruments, result, booking, carry)
    booking = for_holders(booking, lined_up.exposures != 0)
    model = factor_model(result, carry)
    markets = OpenMarkets(result, carry)
    predicted = forecast(markets, model, instruments, lined_up, booking, level, horizon)

    tables = RiskTables(result, model, instruments, lined_up, booking, predicted, groups, carry)
    by_row = tables.by_row()
    history = by_row if horizon == 1 else tables.by_span(by_row, horizon)
    outlook = tables.outlook()
    active = pd.DataFrame(columns=ACTIVE_COLUMNS)
    of_benchmark = None
    yearly_tracking_error = np.nan
    if book.benchmark is not None:
        its_instruments = instruments_of(book.benchmark.holdings, book, result.panel, carry)
        of_benchmark = weights_of(
            book.benchmark.holdings, book, its_instruments, result, booking, carry.of("benchmark")
        )
        tracking = active_forecast(
            markets, lined_up.exposures, of_benchmark.exposures, booking, predicted, horizon
        )
        against = ActiveTables(tables, its_instruments, of_benchmark, tracking)
        by_row = against.with_rows(by_row)
        history = by_row if horizon == 1 else against.with_spans(history, horizon)
        outlook["tracking_error"] = tracking.ahead
        yearly_tracking_error = tracking.yearly
        active = against.active()

    tests = run_tests(
        _to_test(history, predicted.span_starts if horizon > 1 else None, carry), level, horizon
    )
    stress = Stress(
        result=result,
        model=model,
        instruments=instruments,
        shares=lined_up.shares[-1],
        value=lined_up.value[-1],
        horizon=horizon,
        carry=carry,
    )
    notes = [*lined_up.notes, *book.notes, *grouping.notes]
    had_value = carry.so_far("values given", result.panel.modelled.notna().to_numpy())
    on_present = notes_on_present(result, predicted, lined_up, model, groups, had_value)
    on_past = notes_on_past(result, predicted, lined_up, booking, had_value, carry)
    if of_benchmark is not None:
        notes += [f"Of the benchmark: {note}" for note in of_benchmark.notes]
        on_present += notes_on_benchmark(result, predicted, lined_up, of_benchmark)
        on_past += notes_on_benchmarks_past(result, lined_up, of_benchmark, booking, carry)
    return PortfolioRisk(
        history=history,
        outlook=outlook,
        contributions=tables.contributions(),
        betas=tables.betas(),
        change=tables.change(),
        attribution=tables.attribution(),
        pnl=tables.pnl(),
        tests=tests,
        verdict=verdict(tests, level, horizon),
        faults=tables.faults(),
        notes=notes + on_present + on_past,
        unusual_size=lined_up.unusual_size,
        notes_on_present=[*lined_up.unusual_size, *on_present],
        notes_on_past=on_past,
        level=level,
        horizon=horizon,
        groups=groups,
        active=active,
        currency=book.currency,
        benchmark=None if book.benchmark is None else book.benchmark.name,
        by_row=by_row,
        by_rate=tables.by_rate(),
        closed=tables.closed_dates(),
        yearly_tracking_error=yearly_tracking_error,
        stress=stress,
        outcomes=[stress.run(scenario) for scenario in scenarios],
    )


def _with_last_values(result: ScanResult, carry: Carryover) -> ScanResult:
    """The first row of its table takes the last value of each series that has had none since."""
    table = result.panel.table
    if (last := carry.last("table")) is not None:
        table = table.copy()
        table.iloc[0] = np.where(table.iloc[0].isna(), last, table.iloc[0])
    carry.note("table", table.ffill().to_numpy()[-len(result.scores) :])
    return replace(result, panel=replace(result.panel, table=table))


def _to_test(history: pd.DataFrame, starts: Ints | None, carry: Carryover) -> pd.DataFrame:
    """The history of all rows, or of all spans. A doubtful breach counts once a later row books it."""
    booked = history.assign(breach=history["breach"] & ~history["doubtful"])
    values = carry.joined("history", booked[TESTED].to_numpy(float), starts).values
    return pd.DataFrame(values, columns=TESTED)


def _with_further(groups: "pd.Series[Any]", instruments: Instruments) -> "pd.Series[Any]":
    """With groups for foreign cash and for the rates, and an entry for any other series that was added."""
    if len(instruments.names) == len(groups):
        return groups
    of_series = np.append(groups.to_numpy(object), [UNGROUPED] * (instruments.n_series - len(groups)))
    of_series[instruments.is_rate & (of_series == UNGROUPED)] = RATES_GROUP
    cash = [CASH_GROUP] * (len(instruments.names) - instruments.n_series)
    return pd.Series([*of_series, *cash], instruments.names, name="group")


def _listed(scenarios: Iterable[Any]) -> list[Any]:
    return [scenarios] if isinstance(scenarios, Mapping | str | pd.Series) else list(scenarios)


def check_level(level: float, name: str = "level") -> None:
    check_number(name, level, 0.5, 1.0)
    if level > 1 - RAREST:
        raise InputError(f"{name}={level!r} is too rare to be estimated. Give {1 - RAREST} or less.")


def _check(result: ScanResult, level: float) -> None:
    if not isinstance(result, ScanResult):
        raise InputError(f"portfolio_risk takes the result of r4ts.scan, not a {type(result).__name__}.")
    check_level(level)
    if result.first_row or result.scores.empty:
        raise InputError(
            "This result holds only a monitor's new rows, and a portfolio's risk needs its past. Give "
            "r4ts.scan(monitor.panel), with the monitor's settings."
        )

"""Values in the wrong place: an old row under a new date, cells moved a column, and two series swapped.

These are settled before the model sees a row, so they neither flood the alerts nor disturb what it learns.
A swap or a moved column is often missed if the neighbours are within about ten daily moves of each other, or
if one has hardly changed in 60 rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from r4ts.arrays import Floats, Ints, Mask
from r4ts.detect.bad_rows import BadRow
from r4ts.detect.detector import DetectorSettings
from r4ts.detect.episodes import FeedFault, OpenEpisodes
from r4ts.detect.findings import Finding, Hindsight
from r4ts.detect.gross_values import FEWEST_SERIES, GROSS_DEVIATIONS, RowOfValues, may_be_misplaced, suspects
from r4ts.detect.moves import USUAL_ROWS, GivenMoves, SetAside, UsualMoves
from r4ts.detect.repeats import RepeatedRows
from r4ts.detect.rows import Bars, Rows
from r4ts.detect.sentences import Wording
from r4ts.model.running import FEWEST_VALUES, undoes
from r4ts.model.state import Recent, Stateful
from r4ts.panel.repairs import Repair, Swap
from r4ts.regression.scale import robust_scale
from r4ts.wording import date_text

LONGEST_BAD_ROWS = 10  # on end, after which the feed is taken to have changed for good
SPIKE_ROWS = 3  # within which a series that jumps back has only had a spike


@dataclass(frozen=True, kw_only=True)
class Swapped(FeedFault):
    """Each of the two series has one, whose only peer is the other."""

    kind = "swapped"

    def sentence(self, words: Wording) -> str:
        return (
            f"{self.series} and {self.peers[0]} seem to be swapped from {date_text(self.date)}: each jumped "
            "to where the other had been."
        )

    def repairs(self, panel: Hindsight) -> Iterator[Repair]:
        (partner,) = self.peers
        if self.series < partner:
            yield Swap(
                cause=self.kind,
                series=self.series,
                row=self.start,
                until=self.end,
                known=self.date,
                screened=True,
                partner=partner,
            )


@dataclass(frozen=True, eq=False)
class CheckedRows:
    """Some rows of a panel that has levels or prices, while they are checked."""

    given: GivenMoves
    priced: Mask  # by series
    levels: Floats  # in logs, if they are prices
    moves: Floats  # by column; they span the rows that were set aside
    series_moves: Floats  # as given, but with swaps put back; `USUAL_ROWS` earlier rows come first

    def values(self, i: int, columns: Ints, series: Ints, trust_median: bool, span: int = 1) -> RowOfValues:
        """Some columns of row i, which last held these `series`, `span` rows ago."""
        usual = self._usual(i, series, trust_median)
        return RowOfValues(
            columns=columns,
            levels=self.levels[i, columns],
            moves=self.moves[i, columns],
            expected=usual.median,
            sd=usual.sd * np.sqrt(span),
            n_values=int((~np.isnan(self.moves[i])).sum()),
        )

    def ends_a_spike(self, i: int, pair: list[int]) -> bool:
        """Whether either series only returns to where it was a few rows before."""
        recent = self.series_moves[i : i + USUAL_ROWS][-SPIKE_ROWS:, pair]
        return bool(undoes(self.moves[i, pair], recent[::-1].cumsum(axis=0)).any())

    def changed_places_before(self, i: int, pair: list[int], sd: float) -> bool:
        """Whether two series did so of late, too narrowly to be called swapped. Row i then undoes that."""
        earlier = np.nan_to_num(self.series_moves[i : i + USUAL_ROWS, pair])
        steps = (earlier[:, 0] - earlier[:, 1])[::-1]
        one, other = self.levels[i, pair] - self.moves[i, pair]
        before = one - other - steps.cumsum()  # the gap between the two, back in time
        after = before + steps
        is_gross = np.abs(steps) > GROSS_DEVIATIONS * sd
        return bool((is_gross & undoes(after, before)).sum() % 2)

    def _usual(self, i: int, series: Ints, trust_median: bool) -> UsualMoves:
        """A series goes with the median one only if that has helped: the two may not even share a unit."""
        before = self.series_moves[i : i + USUAL_ROWS, series]
        medians = self.given.medians[i : i + USUAL_ROWS + 1]
        moved = np.abs(before) > 0
        deviations = np.stack([before, before - medians[:-1, None]])
        alone, beside = robust_scale(deviations, moved & (deviations != 0), axis=1)
        follows = trust_median & (beside > 0) & (beside < alone)
        sd = np.where(follows, beside, alone)
        is_unknown = moved.sum(axis=0) < FEWEST_VALUES
        sd[is_unknown] = np.nan
        is_unknown &= self.priced[series]
        if is_unknown.any():  # returns are all of one order
            sd[is_unknown] = self.given.usual(np.full(is_unknown.sum(), i), series[is_unknown]).sd
            follows[is_unknown] = trust_median
        return UsualMoves(np.where(follows, medians[-1], 0.0), sd)


class MisplacementCheck(Stateful):
    """A bad row becomes a blank one, and swapped series are put back in their own columns.

    `file_order` has the engine's series in the order of the source's columns.
    """

    STATE = ("repeats", "series_moves", "set_aside", "bad_rows", "swaps")

    def __init__(self, settings: DetectorSettings, file_order: Ints) -> None:
        self.unit = settings.unit
        self.is_return = settings.is_return
        self.file_order = file_order
        self.repeats = RepeatedRows(settings.n_series)
        self.series_moves = Recent(USUAL_ROWS, settings.n_series)
        self.set_aside = SetAside(settings.n_series)
        self.bad_rows = OpenEpisodes(BadRow)
        self.swaps = OpenEpisodes(Swapped)

    def run(self, given: GivenMoves, rows: Rows) -> tuple[Rows, list[Finding]]:
        blank = np.broadcast_to(np.nan, rows.values.shape)
        prices = blank if rows.prices is None else rows.prices
        others = blank if rows.levels is None else rows.levels
        priced = self.is_return & (rows.prices is not None)
        table = np.where(np.isnan(prices), np.where(np.isnan(others), rows.values, others), prices)
        rows_back = self.repeats.run(table).tolist()
        moves = given.moves[USUAL_ROWS:].copy()
        self.set_aside.resume(moves)

        checking = None
        suspect = np.zeros(moves.shape, dtype=bool)
        if rows.prices is not None or rows.levels is not None:
            levels = np.where(priced, np.log(prices), others)
            series_moves = self.series_moves.extend(given.moves[USUAL_ROWS:])
            checking = CheckedRows(given, priced, levels, moves, series_moves)
            suspect = suspects(given, priced) & ~np.isnan(levels)
            suspect[~may_be_misplaced(levels, given.moves[USUAL_ROWS:], suspect)] = False
        has_suspects = (suspect.sum(axis=1) > 0).tolist()

        findings: list[Finding] = []
        swapped: list[tuple[int, int, int]] = []  # a row, a series, and the column that its value is in
        for i in range(len(moves)):
            row = given.first_row + i
            open_bad_row = self.bad_rows.by_column.get(0)
            bad = None
            if 0 < rows_back[i] <= row:
                bad = BadRow(date=row, start=row, problem="repeated", repeats=row - rows_back[i])
            elif checking and (has_suspects[i] or open_bad_row or self.swaps.by_column):
                bad, swaps = self._examine(checking, i, suspect[i])
                findings += swaps

            if open_bad_row and (bad is None or row - open_bad_row.start >= LONGEST_BAD_ROWS):
                findings.append(self.bad_rows.close(0, row))
            elif bad is not None:
                if not open_bad_row:
                    findings.append(self.bad_rows.open(bad))
                if checking:
                    self.set_aside.empty(moves, table, i, np.flatnonzero(~np.isnan(moves[i])).tolist())
                table[i] = moves[i] = np.nan
            if checking and self.swaps.by_column:
                for series, column in self._partners():
                    swapped.append((i, series, column))
                    checking.series_moves[USUAL_ROWS + i, series] = moves[i, column]

        checked = rows._replace(
            values=table if self.unit == "levels" else moves,
            prices=None if rows.prices is None else np.where(np.isnan(table), np.nan, prices),
            levels=None if rows.levels is None else np.where(np.isnan(table), np.nan, others),
        )
        return _put_back(checked, swapped), findings

    def ongoing(self) -> list[Finding]:
        return [*self.bad_rows.ongoing(), *self.swaps.ongoing()]

    def _partners(self) -> Iterator[tuple[int, int]]:
        """Each series that is now swapped, with the other of its pair."""
        swaps = self.swaps.by_column
        for series, swap in swaps.items():
            (partner,) = swap.peers
            if partner in swaps and swaps[partner].peers == (series,):
                yield series, partner

    @np.errstate(over="ignore", divide="ignore", invalid="ignore")  # a wrong level may be of any size
    def _examine(self, checking: CheckedRows, i: int, suspect: Mask) -> tuple[BadRow | None, list[Finding]]:
        """The fault of row i if its cells have moved a column, and the swaps that begin or end on it."""
        row = checking.given.first_row + i
        has_value = ~np.isnan(checking.moves[i])
        open_bad_row = self.bad_rows.by_column.get(0)
        span = row + 1 - open_bad_row.start if open_bad_row else 1
        trust_median = not open_bad_row and suspect.sum() <= has_value.sum() / 2
        series_in = np.arange(len(suspect))  # by column
        for series, column in self._partners():
            series_in[column] = series

        def values_in(columns: Ints) -> RowOfValues:
            return checking.values(i, columns, series_in[columns], trust_median, span)

        findings: list[Finding] = []
        candidates = has_value if open_bad_row else suspect.copy()
        for pair in [np.array(pair) for pair in self._partners() if pair[0] < pair[1]]:
            if _may_be_back(checking, i, *pair) and (values := values_in(pair)).are_swapped_back():
                checking.moves[i, pair] = values.exchanged_moves(0, 1)
                findings += [self.swaps.close(j, row) for j in pair.tolist()]
                series_in[pair] = pair
                candidates[pair] = False
        if not candidates.any():
            return None, findings

        gross = values_in(np.flatnonzero(candidates)).gross()
        if len(gross.columns) < 2:
            return None, findings
        moved = gross.scrambled()
        if not moved and gross.fitting.sum() >= FEWEST_SERIES:
            moved = values_in(self.file_order).moved_along()
        if moved:
            return BadRow(date=row, start=row, problem="moved columns", peers=moved), findings

        for a, b in gross.swapped_pairs():
            one, other = pair = gross.columns[[a, b]].tolist()
            sd = gross.sd[[a, b]].min()
            if checking.ends_a_spike(i, pair) or checking.changed_places_before(i, pair, sd):
                continue
            checking.moves[i, pair] = gross.exchanged_moves(a, b)
            findings += [self.swaps.close(j, row) for j in pair if j in self.swaps.by_column]
            if series_in[one] != other:
                swap = Swapped(date=row, start=row, series=one, peers=(other,))
                findings += map(self.swaps.open, [swap, replace(swap, series=other, peers=(one,))])
        return None, findings


def _may_be_back(checking: CheckedRows, i: int, one: int, other: int) -> bool:
    """Whether each of two columns is nearer to the other's last value than to its own: a quick sieve."""
    gap = checking.levels.item(i, one) - checking.levels.item(i, other)
    move, other_move = checking.moves.item(i, one), checking.moves.item(i, other)
    return abs(other_move + gap) + abs(move - gap) < abs(move) + abs(other_move)


def _put_back(rows: Rows, swapped: list[tuple[int, int, int]]) -> Rows:
    if not swapped:
        return rows
    i, series, columns = np.array(swapped).T

    def put_back(given: Floats) -> Floats:
        placed = given.copy()
        placed[i, series] = given[i, columns]
        return placed

    bars = None
    if rows.bars is not None:
        bars = Bars(**{name: put_back(field) for name, field in vars(rows.bars).items()})
    prices = None if rows.prices is None else put_back(rows.prices)
    levels = None if rows.levels is None else put_back(rows.levels)
    return rows._replace(values=put_back(rows.values), prices=prices, levels=levels, bars=bars)

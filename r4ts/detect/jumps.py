"""The kinds of a single abnormal value: a move, a split, a unit slip, and the move that undoes one."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from math import exp, isnan, nan

import numpy as np

from r4ts.detect.bad_rows import doubted_close
from r4ts.detect.findings import Date, Finding, Hindsight
from r4ts.detect.sentences import Wording
from r4ts.detect.trading_evidence import trading_phrase
from r4ts.panel.repairs import Offset, Repair
from r4ts.wording import date_text

AFTERMATH_ROWS = 5  # after a split, which show whether it was a crash
CALM_DEVIATIONS = 2.0  # the most that the surprises of those rows average after a split
# Of a crash, the least that they come to. Earnings just after a real split stay below it.
LEAST_AFTERMATH = 0.15


@dataclass(frozen=True, kw_only=True)
class Jump(Finding):
    """What these kinds share."""

    flagged: bool  # its score is beyond the cutoff
    deviation: float  # the predicted standard deviation of its surprise
    previous: Date = None  # of the series' previous move, if this one spans a gap or a halt
    halted: bool = False  # that span is a run of unchanged values, not of missing ones
    volume_ratio: float = nan  # the volume over its usual level
    range_score: float = nan  # the bar's width beyond its usual one, in standard deviations
    repair: float = nan  # how much of the value, or of the one that it undoes, is to be taken out

    def _moved(self, words: Wording) -> str:
        return words.moved(self.series, self.observed) + trading_phrase(self.volume_ratio, self.range_score)

    def _because(self, words: Wording, why: str) -> str:
        text = self._moved(words)
        expected = words.number(self.expected, beside=self.observed)
        sources = {"the known factors": self.known_factors, words.peers: self.peers}
        implying = " and ".join(source for source, names in sources.items() if names)
        context = f"{implying} implied {expected}" if implying else f"{expected} was expected"
        if self.previous is not None:
            since = "after standing still since" if self.halted else "since its previous value, of"
            text += f" {since} {date_text(self.previous)},"
            context += " over that span"
        moves = [words.factor_moves(self.known_factors, self.known_moves)] if self.known_factors else []
        if self.peers:
            changes = "changes: " if words.unit == "levels" else ""
            moves.append(changes + words.moves(self.peers, self.peer_moves))
        if moves:
            context += f" ({'; '.join(moves)})"
        return f"{text} while {context}: {why}."


@dataclass(frozen=True, kw_only=True)
class Move(Jump):
    kind = "move"
    like_a_crash = True

    like_bad_tick: bool = False  # it looks like a split, but so did one of the series that was undone
    too_quiet: bool = False  # its trading is likelier behind a wrong value than behind a real move
    takes_back: Date = None  # an earlier move that it undoes, though that may well have been real

    def repairs(self, panel: Hindsight) -> Iterator[Repair]:
        if self.bad_row_date is not None:
            yield doubted_close(self.series, self.date, self.date)

    def sentence(self, words: Wording) -> str:
        if self.bad_row_date is not None:
            return self._because(words, f"like many {words.closes} of this row, it is likely wrong")
        size = abs(self.score)
        if isnan(size):
            return f"{self._moved(words)}: a large move, in a series too new to be scored."
        times = f"{size:,.1f}" if size < 1e6 else f"{size:.1e}"
        why = f"a surprise of {times} times its usual size{self._doubt(words)}"
        return self._because(words, why if self.flagged else f"a large move, and {why}")

    def _doubt(self, words: Wording) -> str:
        if self.like_bad_tick:
            return ", but a jump like this was undone before, so it may be a bad tick"
        if self.takes_back is not None:
            earlier = date_text(self.takes_back)
            return f", and takes back its move of {earlier}, which may have been real or {words.bad_tick}"
        if not self.fault:
            return ""
        if self.too_quiet:
            return ", but real moves this large bring more trading, so the value may be wrong or unadjusted"
        unadjusted = " or unadjusted" if words.unit == "returns" else ""
        return f", but by its size and the feed's record the value may be wrong{unadjusted}"


@dataclass(frozen=True, kw_only=True)
class Rescaled(Jump):
    """The series has jumped to another scale, and stays there."""

    data_fault = True

    ratio: float = nan  # the old value over the new, if that is a round number
    provisional: bool = False  # the repair is taken back if the series stays wild, as after a real crash

    def repairs(self, panel: Hindsight) -> Iterator[Repair]:
        if not isnan(self.repair):
            yield Offset(
                cause=self.kind,
                series=self.series,
                row=self.date,
                known=self.date,
                withdrawn=self._turned_wild(panel) if self.provisional else None,
                size=self.repair,
                what=self._what(),
            )

    def _what(self) -> str:
        raise NotImplementedError

    def _shares(self) -> tuple[int, int]:
        """The ratio in whole numbers: new, and old."""
        return Fraction(self.ratio).limit_denominator(1000).as_integer_ratio()

    def _turned_wild(self, panel: Hindsight) -> int | None:
        """The row on which the surprises after the jump became too large for a calm aftermath."""
        later = panel.surprises[self.date + 1 :, self.series]
        rows = np.flatnonzero(~np.isnan(later))[:AFTERMATH_ROWS]
        calm = AFTERMATH_ROWS * (CALM_DEVIATIONS * self.deviation) ** 2
        wild = np.cumsum(later[rows] ** 2) > max(calm, (LEAST_AFTERMATH * self.repair) ** 2)
        return int(self.date + 1 + rows[wild.argmax()]) if wild.any() else None


@dataclass(frozen=True, kw_only=True)
class Split(Rescaled):
    kind = "split"
    like_a_crash = True

    def sentence(self, words: Wording) -> str:
        new, old = self._shares()
        what = "split" if new > old else "reverse split"
        return self._because(words, f"this looks like an unadjusted {new}-for-{old} {what}")

    def _what(self) -> str:
        new, old = self._shares()
        return f"a {new}-for-{old} split"


@dataclass(frozen=True, kw_only=True)
class UnitSlip(Rescaled):
    kind = "unit"

    def sentence(self, words: Wording) -> str:
        if not isnan(self.ratio):
            return self._because(words, f"this looks like {self._what()}")
        size = self.observed - self.expected
        times = float(f"{exp(min(abs(size), 700.0)):.2g}")
        split = "reverse split" if size > 0 else "split"
        likely = f"likely a fault of unit or currency, or an unadjusted {split}"
        return self._because(words, f"a jump of about {times:,.8g}-fold is {likely}")

    def _what(self) -> str:
        if isnan(self.ratio):
            return "a jump of the unit, estimated from the move and its peers,"
        return f"a {max(self._shares()):,}-fold slip of the unit"


@dataclass(frozen=True, kw_only=True)
class Reversal(Jump):
    kind = "reversal"
    like_a_crash = True
    data_fault = True

    undoes: Date
    undoes_unit: bool = False  # the earlier move looked like a slip of the unit

    def sentence(self, words: Wording) -> str:
        date = date_text(self.undoes)
        what = (
            f"which may have been {words.bad_tick}"
            if self.bad_row_date is None
            else f"a row with many wrong {words.closes}"
        )
        return self._because(words, f"this undoes its move of {date}, {what}")

    def repairs(self, panel: Hindsight) -> Iterator[Repair]:
        if not isnan(self.repair):
            yield Offset(
                cause=UnitSlip.kind if self.undoes_unit else self.kind,
                series=self.series,
                row=self.undoes,
                until=self.date,
                whole_bar=self.bad_row_date is not None,
                known=self.date,
                size=self.repair,
            )
        elif self.bad_row_date is not None:
            yield doubted_close(self.series, self.undoes, self.date)


JUMP_KINDS = (Move.kind, Split.kind, UnitSlip.kind, Reversal.kind)

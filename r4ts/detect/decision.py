"""The one decision on what is wrong in a row, with all the evidence on that row in view.

Each row goes through three steps: its values are weighed (`weighing.py`), the verdicts are drawn from that
evidence alone (`verdict`), and only then are they learned from. The lines on the odds are in `odds.py`.
A suspect row is first weighed as a whole (`row_evidence.py`), which adds to the odds of each of its values.
"""

from collections.abc import Mapping, Sequence
from math import isnan, log, nan
from typing import Any, NamedTuple

import numpy as np

from r4ts.arrays import Floats, Mask
from r4ts.detect.budget import SOON_ROWS, AlertBudget, ScoreDistribution, p_values
from r4ts.detect.causes import Surprise, Undoing
from r4ts.detect.detector import DetectorSettings, Evidence
from r4ts.detect.findings import Finding
from r4ts.detect.jumps import Jump, Move, Rescaled, Reversal, Split, UnitSlip
from r4ts.detect.observation import PAST_ROWS, Observation
from r4ts.detect.odds import LIKELY, ODDS_BEYOND_DOUBT, ODDS_TO_NAME, ODDS_TO_REPAIR, chance, is_likely
from r4ts.detect.rescalings import ScaleJump, SplitRecord
from r4ts.detect.row_evidence import RowWeigher
from r4ts.detect.scores import CROWD_PART
from r4ts.detect.track_record import OpenSurprises, TrackRecord
from r4ts.detect.trading import LARGEST_SPLIT
from r4ts.detect.weighing import ValueEvidence, Weigher
from r4ts.detect.wrong_closes import ByRow, Doubted, WrongCloses
from r4ts.model.lags import THRESHOLD
from r4ts.model.predictor import Credence
from r4ts.model.state import Stateful
from r4ts.regression.scale import median

FEWEST_SLIPPED = 3  # series that change their unit at once, for the row to be the feed's fault
CALM_VOLATILITIES = 2.0  # of the median series' move


class Decision(NamedTuple):
    """On some rows."""

    findings: list[Finding]
    feed_faults: Mask  # the values that are put down to a fault of the feed
    credence: Credence
    doubted: Doubted | None = None  # if the row, which came alone, is bad or follows a bad one


class Suspicion(NamedTuple):
    """On a row that comes alone."""

    is_suspect: bool
    outside: Floats  # the moves to the closes that their bars have set aside; NaN for the others


class Verdict(NamedTuple):
    """On one value."""

    evidence: ValueEvidence
    kind: type[Jump]
    p_fault: float
    facts: dict[str, Any]  # those that only its kind has
    bad_row_date: int | None = None  # of the alert that tells of it

    @property
    def is_listed(self) -> bool:
        return self.evidence.is_alert or self.kind in (Reversal, Split) or self.bad_row_date is not None


class Decider(Stateful):
    STATE = ("budget", "earlier", "record", "splits", "row_weigher", "wrong_closes")

    def __init__(self, settings: DetectorSettings) -> None:
        self.settings = settings
        self.budget = AlertBudget(
            settings.n_series, settings.alert_rate, has_spikes=settings.unit == "levels"
        )
        self.earlier = OpenSurprises()
        self.record = TrackRecord(settings.n_series)
        self.splits = SplitRecord(settings)
        self.row_weigher = RowWeigher(settings, self.record)
        self.wrong_closes = WrongCloses(settings.n_series)

    def decide(
        self, seen: Observation, evidence: Sequence[Evidence], suspicion: Suspicion | None
    ) -> Decision:
        """A fault of the feed is told once, and not for each of its values. Only a jump is still listed."""
        findings, doubted = self._values(seen, suspicion)
        for own in evidence:
            by_others = _explained(seen, [each for each in evidence if each is not own])
            for found in own.findings:
                of_one_value = found.family == "anomalies"
                if not (of_one_value and by_others[found.date - seen.first_row, found.series]):
                    findings.append(found)

        feed_faults = _explained(seen, evidence)
        n_absurd = seen.absurd.sum(axis=1)
        many = np.maximum(FEWEST_SLIPPED, seen.scaled.moved.sum(axis=1) / CROWD_PART)
        feed_faults[n_absurd >= many] = True  # they would pass for a market event
        credence = _credence(seen, findings, feed_faults, doubted)
        if doubted is not None:  # its other wrong closes are unknown, so only a move of most series counts
            is_calm = abs(median(seen.comparison.errors[0], seen.scaled.moved[0])) < CALM_VOLATILITIES
            feed_faults |= doubted.earlier | doubted.now | is_calm
        feed_faults.flags.writeable = False
        return Decision(findings, feed_faults, credence, doubted)

    def _values(self, seen: Observation, suspicion: Suspicion | None) -> tuple[list[Finding], Doubted | None]:
        """The findings on single values, and on a bad row. Only a row that is suspect can be or show one."""
        closes = self.wrong_closes
        if suspicion is None or not (suspicion.is_suspect or closes.is_open):
            self.row_weigher.follow(seen)
            return list(self._jumps(seen, {})), None
        row = seen.first_row
        of_row = self.row_weigher.weigh(
            seen, suspicion.outside, suspicion.is_suspect, closes.follows_bad_row, closes.carried()
        )
        look = closes.look(row, of_row)
        by_series = closes.by_series(row, of_row, look)
        jumps = self._jumps(seen, by_series)
        findings, doubted = closes.conclude(row, of_row, look, jumps, ~np.isnan(suspicion.outside))
        if of_row.now is not None:
            self.row_weigher.leave_out([jump.series for jump in jumps if isinstance(jump, Rescaled)])
        return [*jumps, *findings], doubted if by_series else None

    def _jumps(self, seen: Observation, by_row: Mapping[int, ByRow]) -> list[Jump]:
        """The scores beyond the cutoff, the large moves, and the reversals of earlier moves."""
        weigher = Weigher(self.settings, seen, self.earlier, self.record, self.splits, by_row)
        sizes = np.abs(seen.scores)
        listed: list[Verdict] = []
        distributions: list[ScoreDistribution] = []
        for block, is_complete in self.budget.blocks.cut(len(sizes)):
            flags = self.budget.flag(sizes[block])
            for row in weigher.rows(block, flags):
                verdicts = [verdict(evidence) for evidence in row]
                self._learn(verdicts, last_flagged_row=seen.first_row + block.stop - 1)
                listed += [each for each in verdicts if each.is_listed]
            distributions += [self.budget.distribution] * (len(listed) - len(distributions))
            if is_complete:
                self.budget.revise(seen.alert_rates.item(block.stop - 1))
        self.splits.count_rows(seen)

        if not listed:
            return []
        surprises = [each.evidence.surprise for each in listed]
        scores = np.array([seen.scores[now.row - seen.first_row, now.series] for now in surprises])
        chances = p_values(scores, distributions).tolist()
        return [_finding(seen, each, p_value) for each, p_value in zip(listed, chances, strict=True)]

    def _learn(self, verdicts: list[Verdict], last_flagged_row: int) -> None:
        alerts, undone = [], []
        for evidence, kind, _, _, bad_row_date in verdicts:
            now, undoing = evidence.surprise, evidence.undoing
            if bad_row_date is not None:
                undoing = evidence.by_row.undoing or undoing
                self._learn_from_bad_row(now, undoing if kind is Reversal else None, last_flagged_row)
                continue
            is_prompt = undoing is not None and now.row - undoing.earlier.row <= SOON_ROWS
            if undoing is not None and is_prompt:
                rows_ago = [last_flagged_row - now.row, last_flagged_row - undoing.earlier.row]
                self.budget.leave_out(rows_ago, now.series)

            if undoing is not None and kind is Reversal:
                self._learn_reversal(undoing, is_prompt)
                if not isnan(undoing.earlier.error_prior):
                    undone.append(undoing.earlier)
            elif evidence.rescaling is not None:
                self.earlier.add(now._replace(rescaled_by=_size(evidence.rescaling, now)))
                if kind is Split:
                    self.splits.count_split(now, evidence.rescaling)
            elif now.flagged:
                alert = now._replace(
                    trading_odds=evidence.trading.for_error(),
                    error_prior=evidence.error_prior,
                    quiet_chance=evidence.trading.quiet_chance(),
                )
                self.earlier.add(alert)
                alerts.append(alert)
            elif abs(now.size) > THRESHOLD * now.sd:
                self.earlier.add(now._replace(trading_odds=evidence.trading.for_error()))
        if alerts or undone:
            self.record.count_alerts(alerts, undone)

    def _learn_from_bad_row(self, now: Surprise, undoing: Undoing | None, last_flagged_row: int) -> None:
        """Its values take none of the budget, and do not count in the record. A later row may undo one."""
        self.budget.leave_out([last_flagged_row - now.row], now.series)
        if undoing is None:
            self.earlier.add(now)
            return
        self.budget.leave_out([last_flagged_row - undoing.earlier.row], now.series)
        then = self.earlier.pop(undoing.earlier.row, now.series)
        if then is not None:
            self.splits.count_undone(then)
            self.record.forget(then)

    def _learn_reversal(self, undoing: Undoing, is_prompt: bool) -> None:
        then = undoing.earlier
        self.earlier.pop(then.row, then.series)
        if is_prompt and undoing.odds >= ODDS_TO_REPAIR:
            self.record.bad_ticks[then.series] += 1
        self.splits.count_undone(then)


def _explained(seen: Observation, evidence: Sequence[Evidence]) -> Mask:
    cells = np.zeros(seen.scores.shape, dtype=bool)
    for each in evidence:
        if each.explains is not None:
            cells |= each.explains
    return cells


def _credence(
    seen: Observation, findings: Sequence[Finding], feed_faults: Mask, doubted: Doubted | None
) -> Credence:
    """A jump that is repaired is no move at all. Any other is one as far as it is no fault."""
    chance_real = np.where(feed_faults | seen.absurd, 0.0, 1.0)
    undone = np.zeros(feed_faults.shape, dtype=bool)
    if doubted is not None:
        undone |= doubted.earlier
        chance_real *= ~(doubted.earlier | doubted.now)
    for found in findings:
        if isinstance(found, Jump):
            cell = found.date - seen.first_row, found.series
            undone[cell] |= isinstance(found, Reversal)
            chance_real[cell] *= 1 - found.p_fault if isnan(found.repair) and not undone[cell] else 0.0
    return Credence(chance_real=chance_real, is_believed=1 - chance_real < LIKELY, undone=undone)


def verdict(evidence: ValueEvidence) -> Verdict:
    """Name a value's likeliest cause, give the chance that it is wrong, and say what to repair."""
    now, undoing, rescaling = evidence.surprise, evidence.undoing, evidence.rescaling
    by_row = evidence.by_row
    odds = evidence.error_odds + by_row.odds
    if by_row.undoing is not None:
        facts: dict[str, Any] = {"undoes": by_row.undoing.earlier.row, "repair": by_row.error}
        return Verdict(evidence, Reversal, chance(by_row.undoing.odds), facts, by_row.earlier_date)
    if undoing is not None:
        is_listed_anyway = now.flagged or undoing.earlier.flagged or undoing.earlier.rescaled_by
        if undoing.odds >= (ODDS_TO_NAME if is_listed_anyway else ODDS_TO_REPAIR):
            date = by_row.earlier_date if undoing.earlier.row == now.row - 1 else None
            return Verdict(
                evidence, Reversal, chance(odds + undoing.odds), _reversal_facts(now, undoing), date
            )
    if rescaling is not None and rescaling.odds >= min(by_row.odds, ODDS_TO_NAME):
        odds += rescaling.odds
        if not rescaling.is_split:
            return Verdict(evidence, UnitSlip, chance(odds), _rescaling_facts(now, rescaling))
        if not evidence.had_false_split:
            return Verdict(evidence, Split, chance(odds), _rescaling_facts(now, rescaling))
    facts = {
        "like_bad_tick": rescaling is not None,
        "takes_back": None if undoing is None else undoing.earlier.row,
        "too_quiet": evidence.trading.is_known and evidence.trading.for_error() > 1,
    }
    p_fault = chance((odds - by_row.odds) / evidence.news_factor + by_row.odds)
    is_doubted = by_row.is_doubted or (evidence.is_alert and is_likely(p_fault))
    return Verdict(evidence, Move, p_fault, facts, by_row.date if is_doubted else None)


def _reversal_facts(now: Surprise, undoing: Undoing) -> dict[str, Any]:
    """A split or slip that is undone was neither: the stretch between the two was at a wrong level."""
    then = undoing.earlier
    repair = nan
    if then.rescaled_by:
        repair = then.rescaled_by
    elif undoing.odds >= ODDS_TO_REPAIR:
        repair = (then.size - now.size) / 2
    return {"undoes": then.row, "undoes_unit": abs(then.rescaled_by) > LARGEST_SPLIT, "repair": repair}


def _rescaling_facts(now: Surprise, rescaling: ScaleJump) -> dict[str, Any]:
    return {
        "ratio": nan if rescaling.ratio is None else float(rescaling.ratio),
        "repair": _size(rescaling, now) if rescaling.is_repaired else nan,
        "provisional": rescaling.odds < ODDS_BEYOND_DOUBT,
    }


def _size(rescaling: ScaleJump, now: Surprise) -> float:
    return now.size if rescaling.ratio is None else -log(rescaling.ratio)


def _finding(seen: Observation, verdict: Verdict, p_value: float) -> Jump:
    now, trading = verdict.evidence.surprise, verdict.evidence.trading
    i, j = now.row - seen.first_row, now.series
    start = seen.span_start(i, j)
    spans_rows = start < now.row
    peers = seen.peer_moves(i, j, start)
    factors = seen.factor_moves(i, j)
    return verdict.kind(
        date=now.row,
        series=j,
        observed=seen.scaled.values.item(i, j),
        expected=seen.expected.item(i, j),
        score=seen.scores.item(i, j),
        p_value=p_value,
        p_fault=verdict.p_fault,
        peers=peers.series,
        peer_moves=peers.moves,
        known_factors=factors.names,
        known_moves=factors.moves,
        bad_row_date=verdict.bad_row_date,
        flagged=now.flagged,
        deviation=now.sd,
        previous=start - 1 if spans_rows else None,
        halted=spans_rows and not isnan(seen.all_moves[PAST_ROWS + i - 1, j]),
        volume_ratio=trading.volume_ratio,
        range_score=trading.range,
        **verdict.facts,
    )

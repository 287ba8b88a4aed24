"""How one series' move fits the corporate actions that are listed for its row.

The move is weighed under every reading: an action shows, it does not, it shows twice or a row early, or the
prices were adjusted twice for it. The prior comes from how the earlier actions of its class went.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from fractions import Fraction
from itertools import compress, product
from math import exp, expm1, isnan, log, log1p, prod, sqrt
from typing import NamedTuple

from r4ts.detect.odds import FIT_DEVIATIONS, chance, noise_density

CLASSES = ("split", "other_ratio", "distribution", "dividend")  # a vendor may adjust for some and not others
SPLIT = 0  # its place among them
FIRST_CASH = 2  # the classes from this place on are paid in cash
DISTRIBUTION, DIVIDEND = 2, 3
EXCEPTION_CHANCE = 0.02  # that an action goes against the rest of its class
MISAPPLIED_CHANCE = 0.002  # that it shows twice, or the wrong way round, or on the row before or after
SETTLED_LOG_ODDS = log(9)  # that a class shows, or does not: from here its actions are expected to do alike
VISIBLE_DEVIATIONS = 5.0  # a smaller action cannot be told from an ordinary move, so is never contradicted
PLAIN_ACTION = log(1.2)  # from this size, an action can be seen in a series that has no usual move yet
PRICE_ROUNDING = 0.01  # by which two rounded prices may miss an exact ratio,
ROUNDING_DEVIATIONS = 0.05  # unless that is more than this part of a usual move


class Stage(IntEnum):
    """Why an action is looked for in a move. They are read in this order."""

    DUE = 0  # the move is the first on or after its date
    CARRIED = 1  # the price from before it was carried on unadjusted, so it has yet to show
    LATE = 2  # it did not show when it was due


class Action(NamedTuple):
    """What became of one listed action."""

    row: int  # on which it showed, or else for which it is listed
    series: int
    action_class: int  # a place in `CLASSES`
    value: float
    size: float  # the log return that was taken out for it, or would have been
    shown: bool | None = None  # None if it was too early to tell
    early: bool = False  # it showed a row before its date, so it was found too late to be taken out
    held: bool = False  # its series did not move, so it is given again with the next move
    undone: bool = False  # `size` takes back an adjustment too many
    rows_held: int = 0  # since its date

    def words(self) -> str:
        if self.action_class >= FIRST_CASH:
            return f"{CLASSES[self.action_class]} of {self.value:.6g}"
        if self.action_class != SPLIT:
            return f"adjustment of {self.value:.6g} new shares per old"
        ratio = Fraction(self.value).limit_denominator(50)
        if ratio and abs(ratio / self.value - 1) < 1e-4:
            return f"{ratio.numerator}-for-{ratio.denominator} split"
        return f"split of {self.value:.6g} new shares per old"


class Reading(NamedTuple):
    actions: list[Action]
    problem: str = ""  # how the prices contradict the list, if they do
    p_fault: float = 1.0
    next_stage: Stage | None = None  # in which those that have yet to show are looked for in the next move
    evidence: tuple[tuple[int, float], ...] = ()  # classes, and what is added to the log odds that each shows


class Overadjustment(NamedTuple):
    """A reading in which the earlier prices were adjusted once too often for some of the actions."""

    weight: float
    actions: list[Action]


class ListedMove(NamedTuple):
    """One series' move, and the actions that are to be looked for in it."""

    actions: list[Action]
    move: float
    rows: float  # that it spans: more than one if it ends a halt or a gap
    market_move: float  # the median series', over those rows
    earlier_move: float  # on the row before, less the median series'; NaN if an action explains it
    row_sd: float  # of one row's move, less the median series'
    price: float  # before the move, and per share after any split; NaN without prices
    traded: bool  # the row has a volume of its own

    @property
    def own_move(self) -> float:
        return self.move - self.market_move

    @property
    def sd(self) -> float:
        return self.row_sd * sqrt(self.rows)

    def is_visible(self, size: float) -> bool:
        return abs(size) > VISIBLE_DEVIATIONS * self.sd

    def is_restated(self, size: float) -> bool:
        """Whether the price is only the last one over again, restated by this much."""
        is_exact = abs(self.move - size) < min(PRICE_ROUNDING / self.price, ROUNDING_DEVIATIONS * self.row_sd)
        return is_exact and not self.traded

    def read(self, stage: Stage, log_odds: Sequence[float]) -> Reading:
        """The likeliest reading, given the log odds that each class shows."""
        if isnan(self.move) or self.move == 0:
            return self._read_unmoved(stage, log_odds)
        if stage == Stage.LATE:
            return self._read_late()
        if stage == Stage.CARRIED:
            return self._read_resumed()
        if self.rows > 1 and self.is_restated(self._size()):
            return self._replace(rows=1, market_move=0.0)._weigh(log_odds)
        return self._read_carried() or self._weigh(log_odds)

    def _read_unmoved(self, stage: Stage, log_odds: Sequence[float]) -> Reading:
        """The actions wait for a move; unless they came early, or a small one was made up for by trading."""
        if stage == Stage.DUE and self.move == 0 and self.rows == 1:
            reading = self._weigh(log_odds)
            if reading.problem == "early" or (self.traded and abs(self._size()) <= FIT_DEVIATIONS * self.sd):
                return reading
        return Reading([action._replace(held=True) for action in self.actions], next_stage=stage)

    def _read_late(self) -> Reading:
        odds = MISAPPLIED_CHANCE / EXCEPTION_CHANCE * self._likelihood_ratio(self.own_move)
        if odds > 1 and self._fits(self.own_move - self._size()):
            return Reading([action._replace(shown=True) for action in self.actions], "late", chance(odds))
        return Reading([])

    def _read_carried(self) -> Reading | None:
        """A vendor adjusts the prices before the date, and goes on repeating the last one as it was."""
        actions = _undone(self.actions, self._cash_again(self.actions))
        size = sum(action.size for action in actions)
        is_visible = self._replace(rows=1).is_visible(size)
        if not ((is_visible or self.rows > 1) and self.is_restated(size)):
            return None
        if not is_visible:
            return Reading(actions, next_stage=Stage.CARRIED)
        return Reading(actions, "carried", 1.0, Stage.CARRIED, _evidence_of_adjustment(actions))

    def _read_resumed(self) -> Reading:
        if self._likelihood_ratio(self.own_move) < EXCEPTION_CHANCE:
            return Reading([])
        return Reading([action._replace(shown=True) for action in self.actions])

    def _weigh(self, log_odds: Sequence[float]) -> Reading:
        if isnan(self.sd):
            return self._read_without_scale()
        priors = [_chance_to_show(log_odds[action.action_class]) for action in self.actions]
        weights = {}  # by which of the actions show
        for shown in product((False, True), repeat=len(self.actions)):
            prior = prod(p if shows else 1 - p for p, shows in zip(priors, shown, strict=True))
            size = sum(action.size for action in compress(self.actions, shown))
            weights[shown] = prior * self._density(self.own_move - size)
        total = sum(weights.values())
        return (
            self._read_overadjusted(log_odds, total)
            or self._read_misapplied(log_odds, total)
            or self._read_plain(log_odds, priors, weights, total)
        )

    def _read_without_scale(self) -> Reading:
        """With nothing to measure by, only a move that is plainly the actions' counts."""
        size = self._size()
        is_plain = abs(size) > PLAIN_ACTION and abs(self.own_move - size) < abs(size) / 4
        return Reading([action._replace(shown=True if is_plain else None) for action in self.actions])

    def _read_plain(
        self,
        log_odds: Sequence[float],
        priors: list[float],
        weights: dict[tuple[bool, ...], float],
        total: float,
    ) -> Reading:
        """Each action shows once or not at all."""
        best = max(weights, key=weights.__getitem__)
        actions, evidence, exceptions = [], [], []
        for k, action in enumerate(self.actions):
            posterior = sum(weight for shown, weight in weights.items() if shown[k]) / total
            evidence.append((action.action_class, _class_evidence(posterior, priors[k])))

            class_shows = log_odds[action.action_class] > 0
            class_is_settled = abs(log_odds[action.action_class]) > SETTLED_LOG_ODDS
            is_in_doubt = max(posterior, 1 - posterior) <= chance(exp(SETTLED_LOG_ODDS))
            shown: bool | None = best[k]
            if self.is_visible(action.size):
                if class_is_settled and shown != class_shows:
                    exceptions.append(shown)
            elif class_is_settled:
                shown = class_shows
            elif is_in_doubt and abs(action.size) <= VISIBLE_DEVIATIONS * self.row_sd:
                shown = None  # one that only a long halt hides is too large to be left undecided
            actions.append(action._replace(shown=shown))
        if not exceptions:
            return Reading(actions, next_stage=Stage.LATE, evidence=tuple(evidence))

        if exceptions[0]:
            problem = "unadjusted"
        elif any(action.shown and self.is_visible(action.size) for action in actions):
            problem = "doubled"
        else:
            problem = "absent"
        alike = [w for shown, w in weights.items() if all(shown) == all(best) and any(shown) == any(best)]
        next_stage = Stage.LATE if problem == "absent" else None
        return Reading(actions, problem, sum(alike) / total, next_stage, tuple(evidence))

    def _read_misapplied(self, log_odds: Sequence[float], plain_weight: float) -> Reading | None:
        """A reading in which the actions show twice or a row early, if that outweighs all the plain ones."""
        size = self._size()
        if not self.is_visible(size):
            return None
        miss = self.own_move - 2 * size
        odds = MISAPPLIED_CHANCE * self._density(miss) / plain_weight
        if odds > 1 and self._fits(miss):
            actions = [action._replace(size=2 * action.size, shown=True) for action in self.actions]
            is_adjusted = all(log_odds[action.action_class] < -SETTLED_LOG_ODDS for action in actions)
            return Reading(actions, "backwards" if is_adjusted else "twice", chance(odds))
        if self.rows == 1 and self._fits(self.earlier_move - size):
            odds = MISAPPLIED_CHANCE * self._density(self.own_move) / plain_weight
            odds *= self._likelihood_ratio(self.earlier_move)
            if odds > 1:
                actions = [each._replace(row=each.row - 1, shown=True, early=True) for each in self.actions]
                return Reading(actions, "early", chance(odds))
        return None

    def _read_overadjusted(self, log_odds: Sequence[float], plain_weight: float) -> Reading | None:
        """A reading in which the move is the opposite of some actions, if that outweighs the plain ones."""
        best = max(self._overadjustments(log_odds), key=lambda each: each.weight, default=None)
        if best is None or best.weight <= plain_weight:
            return None
        undone = [action for action in best.actions if action.undone]
        problem = "overadjusted"
        if self._is_part_of_dividend(undone):
            problem = "included"
        elif undone[-1].action_class >= FIRST_CASH:
            problem = "overpaid"
        elif log_odds[undone[0].action_class] >= -SETTLED_LOG_ODDS:
            problem = "upside down" if log_odds[undone[0].action_class] > SETTLED_LOG_ODDS else "inverted"
        adjusted = _cash(best.actions) if problem == "included" else undone
        evidence = () if problem in ("upside down", "inverted") else _evidence_of_adjustment(adjusted)
        return Reading(best.actions, problem, chance(best.weight / plain_weight), evidence=evidence)

    def _overadjustments(self, log_odds: Sequence[float]) -> Iterator[Overadjustment]:
        """For each choice of the actions that were applied once too often. The others go by their class."""
        for is_chosen in product((False, True), repeat=len(self.actions)):
            chosen = list(compress(self.actions, is_chosen))
            if any(log_odds[action.action_class] > SETTLED_LOG_ODDS for action in _cash(chosen)):
                continue
            others = [
                action._replace(shown=log_odds[action.action_class] > 0)
                for action in self.actions
                if action not in chosen
            ]
            move = self.own_move - sum(action.size for action in others if action.shown)
            for density, actions in self._ways_to_undo(chosen, move):
                yield Overadjustment(self._chance_of_twice(chosen) * density, sorted([*others, *actions]))

    def _ways_to_undo(self, chosen: list[Action], move: float) -> Iterator[tuple[float, list[Action]]]:
        """The sizes that a second adjustment may have had, each with the density of the move."""
        cash_again = self._cash_again(chosen)
        for cash_size in (cash_again, _factor_again(cash_again)):
            actions = _undone(chosen, cash_size)
            size = sum(action.size for action in actions)
            if self.is_visible(size) and self._fits(move - size):
                yield self._density(move - size), actions

        # Later splits and dividends shrink the prices, and a list may keep the cash as it was paid. Then only
        # the move tells the size. The part k that is left has the density k, half the weight of k = 1.
        # The news that ends a halt would pass for that too easily.
        if self.rows == 1 and chosen == _cash(chosen) and 0 < move < cash_again and self.is_visible(move):
            part = expm1(move) / expm1(cash_again)
            yield part * self.sd * exp(move) / expm1(cash_again), _undone(chosen, move)

    def _cash_again(self, actions: list[Action]) -> float:
        """The log return that the cash makes, if it was subtracted from the price once more than was due."""
        cash = sum(action.value for action in _cash(actions))
        return log1p(cash / self.price) if cash else 0.0

    def _chance_of_twice(self, chosen: list[Action]) -> float:
        """Cash that a list has once too often is absent from raw prices, and is this in adjusted ones."""
        is_like_absent = chosen == _cash(self.actions) or self._is_part_of_dividend(chosen)
        return EXCEPTION_CHANCE if is_like_absent else MISAPPLIED_CHANCE

    def _is_part_of_dividend(self, chosen: list[Action]) -> bool:
        """Yahoo lists a fund's capital gain by itself and within its dividend, and adjusts for both."""
        values = {action.action_class: action.value for action in self.actions}
        is_distribution = [action.action_class for action in chosen] == [DISTRIBUTION]
        return is_distribution and values.get(DIVIDEND, 0.0) >= values[DISTRIBUTION]

    def _size(self) -> float:
        return sum(action.size for action in self.actions)

    def _likelihood_ratio(self, move: float) -> float:
        """That a move shows all the actions, against none."""
        return self._density(move - self._size()) / self._density(move)

    def _density(self, miss: float) -> float:
        return noise_density(min(abs(miss) / self.sd, 1e30))

    def _fits(self, miss: float) -> bool:
        return abs(miss) < FIT_DEVIATIONS * self.sd


def _cash(actions: list[Action]) -> list[Action]:
    return [action for action in actions if action.action_class >= FIRST_CASH]


def _factor_again(cash_again: float) -> float:
    """The log return −log f, if the factor f = 1 − D/P was applied twice.

    The price shows as A = Pf², and `cash_again` is log(1 + D/A). So 1/f solves x² − x = D/A.
    """
    return log(0.5 + sqrt(0.25 + expm1(cash_again)))


def _undone(actions: list[Action], cash_size: float) -> list[Action]:
    """The actions as adjustments to be taken back. Those paid in cash share `cash_size`."""
    cash = sum(action.value for action in _cash(actions))
    undone = []
    for action in actions:
        size = -action.size if action.action_class < FIRST_CASH else cash_size * action.value / cash
        undone.append(action._replace(size=size, shown=True, undone=True))
    return undone


def _evidence_of_adjustment(actions: list[Action]) -> tuple[tuple[int, float], ...]:
    """Prices that were adjusted once too often for an action are adjusted for its class."""
    return tuple((action.action_class, log(EXCEPTION_CHANCE)) for action in actions)


def _chance_to_show(log_odds: float) -> float:
    """Of one action, given the log odds that its class shows."""
    return EXCEPTION_CHANCE + (1 - 2 * EXCEPTION_CHANCE) * chance(exp(log_odds))


def _class_evidence(posterior: float, prior: float) -> float:
    """The log likelihood ratio that a class shows, from the chance that one of its actions did."""
    if_shown = posterior / prior
    if_not = (1 - posterior) / (1 - prior)
    return log((if_shown + EXCEPTION_CHANCE * if_not) / (if_not + EXCEPTION_CHANCE * if_shown))

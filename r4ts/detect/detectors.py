"""The list of detectors, and of the kinds of finding. A new detector is added here and nowhere else."""

from r4ts.detect.actions import ACTION
from r4ts.detect.bars import BAR
from r4ts.detect.details import Wording
from r4ts.detect.episodes.comovement import CORRELATION, DECOUPLING, ComovementEpisodes
from r4ts.detect.episodes.levels import LEVEL, LevelEpisodes
from r4ts.detect.episodes.residuals import DRIFT, VOLATILITY, ResidualEpisodes
from r4ts.detect.feed.closes import WrongCloses
from r4ts.detect.feed.frozen import FROZEN, FrozenFeed
from r4ts.detect.feed.rows import BAD_ROW, SWAPPED
from r4ts.detect.feed.shifted import SHIFTED, ShiftedSeries
from r4ts.detect.findings import Brief, Detector, Finding, Kind
from r4ts.detect.jumps import MOVE, REVERSAL, SPLIT, UNIT, Jumps
from r4ts.detect.market import MARKET, MarketEvents
from r4ts.detect.stale import STALE, StaleRuns


def _invalid(found: Finding, words: Wording) -> str:
    return f"The value of {words.name(found.series)} was set aside: {found.facts}."


INVALID = Kind("invalid", _invalid, priority=2, fault=True, scored=False)  # found in making the panel
KINDS = {kind.name: kind for kind in (MOVE, SPLIT, UNIT, REVERSAL, STALE, INVALID, BAR, ACTION, MARKET)}
KINDS |= {kind.name: kind for kind in (DRIFT, VOLATILITY, DECOUPLING, CORRELATION, LEVEL)}
KINDS |= {kind.name: kind for kind in (FROZEN, SWAPPED, SHIFTED, BAD_ROW)}
UNSCORED_KINDS = tuple(name for name, kind in KINDS.items() if not kind.scored)


def detectors(brief: Brief) -> list[Detector]:
    found: list[Detector] = [FrozenFeed(brief), WrongCloses(brief), ShiftedSeries(brief)]
    found += [Jumps(brief), StaleRuns(brief), MarketEvents(brief)]
    found += [ResidualEpisodes(brief), ComovementEpisodes(brief)]
    return [*found, LevelEpisodes(brief)] if brief.unit == "levels" else found

"""What a row's values were expected to be, once the row is there: by the past, and by their peers."""

from collections.abc import Sequence

from r4ts.arrays import Floats, Mask
from r4ts.model.combination import CombinedForecasts, ForecastCombination
from r4ts.model.factors import Peers
from r4ts.model.residuals import Comparison, PeerComparison
from r4ts.model.scaling import Scaled
from r4ts.model.state import Stateful


class Comparer(Stateful):
    """Compares each row with its forecast and its peers, and only then learns from it."""

    STATE = ("combination", "comparison")

    def __init__(self, series: int, spans_gaps: bool) -> None:
        self.combination = ForecastCombination(series)
        self.comparison = PeerComparison(series, spans_gaps)

    def run(
        self,
        scaled: Scaled,
        candidates: Floats,
        peers: Sequence[Peers],
        absurd: Mask,
        parts: Floats | None = None,
    ) -> tuple[CombinedForecasts, Comparison]:
        """Walk through some rows.

        candidates  (rows, N_CANDIDATES, series): the lagged fits' forecasts; zero for a series outside them.
        peers       For each row, its same-day fit.
        absurd      The values that cannot be moves of the market.
        parts       What the known factors explain, in units of the scale.
        """
        forecasts = self.combination.run(candidates, scaled.z, scaled.informative)
        return forecasts, self.comparison.run(scaled, forecasts.values, peers, absurd, parts)

"""A portfolio's risk on the latest rows of the stored history. It is a scan's, but needs none.

The engine's output comes from the walk's journal, and the part of the earlier rows from the last run that
had this book. In the state that is these parts, which are only a cache:

risk/head     0: the code that wrote them.
risk/carried  0: the `RiskBasis` and the `CarriedFigures`.
risk/...      For a book that needs series beyond the panel's: the caches of a second walk, which has them.
"""

from dataclasses import replace

import numpy as np

from r4ts.detect.jumps import AFTERMATH_ROWS
from r4ts.history.contents import contents_of
from r4ts.history.factors import stored_exog
from r4ts.history.history import CHECKPOINTS, RISK, History
from r4ts.history.journal import KEPT_ROWS
from r4ts.history.parts import freeze, thaw
from r4ts.history.store import Part, Store
from r4ts.history.walk import Walk
from r4ts.model.compiled import code_digest
from r4ts.panel.adjust import RECENT_SLIP_ROWS
from r4ts.risk.book import Book
from r4ts.risk.booking import first_repaired_from
from r4ts.risk.carryover import CarriedFigures, Carryover, PastPrices, Records
from r4ts.risk.further_series import covering_panel
from r4ts.risk.portfolio import risk_of
from r4ts.risk.request import Request
from r4ts.risk.result import PortfolioRisk, on_dates
from r4ts.risk.scenario_text import Period
from r4ts.risk.yields import with_yields
from r4ts.scanning.engine import Progress
from r4ts.scanning.result import ScanResult
from r4ts.scanning.workers import one_thread
from r4ts.watch.risk_basis import RiskBasis

NAME = "risk/"
MARK_ROWS = 20  # between the rows from which a run can resume
MARGIN_ROWS = RECENT_SLIP_ROWS + 2  # for so long, a repair can bear on the figures of later rows


class StoredRisk:
    """`request` was checked, and has weights. Rows are the history's, unless they are said to be returns'."""

    def __init__(self, store: Store, request: Request, main: Walk) -> None:
        self.store = store
        self.request = request
        self.main = main
        self.book, self.walk = _covered(request.weights, main)
        self.basis = RiskBasis.of(request, self.book, main, self.walk.history)

        before, self.carried = self._read()
        self.changed = self.basis.first_new_figure(before, self.book, main.history)
        self.is_revalued = self.basis.revalues(before, self.book, main.history)
        if self.walk is not main:
            self.walk.read_caches(store)
            self.walk.history.changed_from[CHECKPOINTS] = self.basis.first_new_value(before, main.history)

    def since(
        self, row: int, periods: list[Period], judged: ScanResult, progress: Progress | None
    ) -> PortfolioRisk:
        """On the rows from this one on, and on any earlier ones that the last run did not see as they are.

        It can replay the `periods`. `judged` is the run's own result, which serves if it is of all rows.
        """
        history = self.walk.history
        n_returns = len(history) - history.lead
        changed = self.changed - history.lead
        # Later rows may yet mend a stretch that is recent.
        replays = {
            text: own for text, own in self.carried.replays.items() if own.rows.stop + MARGIN_ROWS <= changed
        }
        first_span = min(row - history.lead, changed) - self.request.horizon + 1
        resume = max((mark for mark in self.carried.marks if mark <= first_span), default=0)

        result = None
        if resume and all(period.text in replays for period in periods):
            result = self._with_margin(resume, progress)
            mended_from = first_repaired_from(result, changed)
            if any(mended_from < replays[period.text].rows.stop for period in periods):
                result = None
        earlier = replace(self.carried, replays=replays)
        if result is None:
            resume, earlier = 0, CarriedFigures()
            is_whole = self.walk is self.main and not judged.first_row
            result = judged if is_whole else self.walk.result(0, progress)

        marks = [mark for mark in range(MARK_ROWS, n_returns + 1, MARK_ROWS) if mark >= n_returns - KEPT_ROWS]
        carry = Carryover(earlier, result.first_row, resume, marks)
        grouping = self.request.grouping._replace(notes=[])  # the run tells those itself
        with one_thread():
            risk = risk_of(result, self.book, grouping, self.request.level, self.request.horizon, [], carry)
        return on_dates(risk, result.labels.dates[resume:])

    def write(self, risk: PortfolioRisk) -> None:
        """Keep what the next run needs, once the periods have been replayed."""
        self.store.write(f"{NAME}head", {0: Part(code_digest())})
        self.store.write(f"{NAME}carried", {0: freeze((self.basis, risk.stress.carry.later))})
        second = Walk(History(), self.main.settings, name=NAME) if self.walk is self.main else self.walk
        second.write_caches(self.store)
        self.main.history.catch_up(RISK)

    def _read(self) -> tuple[RiskBasis | None, CarriedFigures]:
        if self.store.read(f"{NAME}head") != {0: Part(code_digest())}:
            return None, CarriedFigures()
        return thaw(self.store.part(f"{NAME}carried", 0), (RiskBasis, CarriedFigures, Records, PastPrices))

    def _with_margin(self, resume: int, progress: Progress | None) -> ScanResult:
        """The result from a row of returns on, after all the earlier rows that bear on its repairs."""
        history = self.walk.history
        start = history.lead + resume - MARGIN_ROWS
        result = self.walk.result(start, progress)

        # A jump before a long halt is known for a crash only by the first values after it.
        margin = resume - result.first_row
        is_judged = result.expected.notna().to_numpy() & result.panel.modelled.notna().to_numpy()
        is_back = is_judged[margin:].any(axis=0) & (is_judged[:margin].sum(axis=0) < AFTERMATH_ROWS)
        earliest = start
        for _ in range(AFTERMATH_ROWS):
            earliest = history.reach(earliest, np.flatnonzero(is_back))
        earliest = min(earliest, history.lead + first_repaired_from(result, resume) - 1)
        return result if max(earliest, history.lead) >= start else self.walk.result(earliest, progress)


def _covered(book: Book, main: Walk) -> tuple[Book, Walk]:
    """The book with its yields, and a walk that has all its series. Only those take the whole history."""
    if not (book.with_durations or book.further_names or main.history.unit == "levels"):
        return book, main
    panel = main.history.panel()
    book = with_yields(book, panel)
    wider = covering_panel(panel, stored_exog(main.factors), book, panel.calendars)
    if wider is None:
        return book, main
    history = History()
    history.replace(contents_of(wider))
    history.reviews = main.history.reviews
    return book, Walk(history, main.settings, main.factors, NAME)

"""`Reviews`: what people have said of the values that they looked at, by date and series."""

import json
from collections.abc import Hashable
from dataclasses import dataclass, field

from r4ts.history.labels import label_from_json, label_text, label_to_json
from r4ts.history.store import Row, Store, time_text, to_json

VERDICTS = ("real", "fault", "noted")
Cell = tuple[Hashable, Hashable]  # a date and a series, or None for the whole panel


@dataclass(eq=False)
class Review:
    date: Hashable
    series: Hashable
    verdict: str
    note: str | None = None
    aside: list[Hashable] = field(default_factory=list)  # for a fault: the dates whose values are set aside
    recorded: str = field(default_factory=time_text)
    lapsed: str | None = None  # when it was undone, or the value that it spoke of was corrected

    def to_row(self) -> Row:
        labels = [label_to_json(label) for label in (self.date, self.series, *self.aside)]
        texts = {name: label_text(getattr(self, name)) for name in ("verdict", "note", "recorded", "lapsed")}
        place = {"date": label_text(self.date), "series": label_text(self.series) or ""}
        return place | texts | {"labels": to_json(labels)}

    @staticmethod
    def from_row(row: Row) -> "Review":
        date, series, *aside = map(label_from_json, json.loads(row["labels"]))
        return Review(date, series, row["verdict"], row["note"], aside, row["recorded"], row["lapsed"])


class Reviews:
    """The latest review of each date and series."""

    def __init__(self) -> None:
        self._reviews: dict[Cell, Review] = {}
        self._changed: set[Cell] = set()

    @staticmethod
    def read(store: Store) -> "Reviews":
        reviews = Reviews()
        reviews._reviews = {(r.date, r.series): r for r in map(Review.from_row, store.rows("reviews"))}
        return reviews

    def write(self, store: Store, *, whole: bool = False) -> None:
        """With `whole`, also those that the file lacks. A review made in the file meanwhile stays."""
        for cell in self._reviews if whole else self._changed:
            row = self._reviews[cell].to_row()
            there = store.rows("reviews", "date = ? AND series = ?", row["date"], row["series"])
            if not there or (cell in self._changed and there[0]["recorded"] <= row["recorded"]):
                store.put("reviews", row)
        self._changed = set()

    def get(self, date: Hashable, series: Hashable) -> Review | None:
        review = self._reviews.get((date, series))
        return None if review is None or review.lapsed else review

    def add(self, review: Review) -> None:
        self._reviews[review.date, review.series] = review
        self._changed.add((review.date, review.series))

    def lapse(self, date: Hashable, series: Hashable) -> None:
        if review := self.get(date, series):
            review.lapsed = time_text()
            self.add(review)

    def reopen(self, date: Hashable, series: Hashable) -> None:
        """End a review. The values of other dates that it set aside stay so, under reviews of their own."""
        if review := self.get(date, series):
            for day in review.aside:
                self.add(Review(day, series, "fault", review.note, [day], review.recorded))
            self.lapse(date, series)

    def release(self, date: Hashable, series: Hashable) -> None:
        """Put a value back, whichever review set it aside."""
        for review in self._standing():
            if review.series == series and date in review.aside:
                review.aside = [day for day in review.aside if day != date]
                self.add(review)

    def corrected(self, cells: set[Cell]) -> None:
        """These values are no longer those that were looked at."""
        for review in self._standing():
            aside = [date for date in review.aside if (date, review.series) not in cells]
            if aside != review.aside:
                review.aside = aside
                self.add(review)
            if not aside and (review.date, review.series) in cells:
                self.lapse(review.date, review.series)

    def rename(self, old: Hashable, new: Hashable) -> None:
        for review in self._standing():
            if review.series == old:
                self.add(Review(review.date, new, review.verdict, review.note, review.aside, review.recorded))
                self.lapse(review.date, old)

    @property
    def faults(self) -> set[Cell]:
        return {(date, review.series) for review in self._standing() for date in review.aside} - self.real

    @property
    def real(self) -> frozenset[Cell]:
        return frozenset((r.date, r.series) for r in self._standing() if r.verdict == "real")

    def _standing(self) -> list[Review]:
        return [review for review in self._reviews.values() if not review.lapsed]

"""The settings that override the reader's guesses, and the limits on what it takes."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

from r4ts.errors import InputError, check_choice, check_count
from r4ts.panel.units import Unit
from r4ts.wording import option

NAMED_SEPARATORS = {"tab": "\t", "space": " "}
_DATE_FORMATS = ("dmy", "mdy", "ymd", "excel", "unix", "none")
_CHOICES = {"layout": ("wide", "long"), "times": ("keep", "drop", "round"), "duplicates": ("first", "last")}

UNPACKED_BYTES = "bytes when unpacked"
LIMITS = {
    UNPACKED_BYTES: 2_000_000_000,
    "rows": 50_000_000,
    "columns": 100_000,
    "series": 100_000,
    "cells": 250_000_000,
    "cells in a sheet": 50_000_000,
    "files": 100_000,
}


def check_limit(place: str, count: int, what: str) -> None:
    """Call it before the memory is spent."""
    if count > LIMITS[what]:
        raise InputError(
            f"{place} is too large: it has more than the limit of {LIMITS[what]:,} {what}. "
            "Give fewer series or a shorter period."
        )


class NoValueColumnError(InputError):
    """A table has several columns of numbers, and none is known to be the one to read."""


class NoTableError(InputError):
    """A file or a sheet holds no table at all."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `read`, checked. None leaves a matter to the reader.

    `tolerant` is no argument of `read`. It is for a run that nobody attends, where a fault in a few series
    must not stop the rest: they are set aside, and named in `Panel.invalid` or `Panel.failed`. Nor is
    `usual_units`, which gives the units that some series had before, since a few rows cannot show them. With
    those, `values` is only the unit of a new series that does not show its own. Nor is `progress`, which is
    told how many of several files have been read.
    """

    values: str = "auto"
    values_by_series: Mapping[str, str] = field(default_factory=dict)
    layout: str | None = None
    date_column: str | int | None = None
    series_column: str | int | None = None
    value_column: str | int | None = None
    date_format: str | None = None
    times: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip_rows: int = 0
    duplicates: str | None = None
    tolerant: bool = False
    usual_units: Mapping[Hashable, Unit] | None = None
    progress: Callable[[int, int], None] | None = None

    def given(self) -> dict[str, Any]:
        """The arguments of `read` that have a value."""
        own = ("values_by_series", "tolerant", "usual_units", "progress")
        return {name: value for name, value in vars(self).items() if value and name not in own}

    def __post_init__(self) -> None:
        check_choice("values", self.values, ("auto", *get_args(Unit)))
        for unit in self.values_by_series.values():
            check_choice("values", unit, get_args(Unit))
        check_count("skip_rows", self.skip_rows, 0)
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        for name in ("date_column", "series_column", "value_column"):
            if not isinstance(getattr(self, name), str | None):
                check_count(name, getattr(self, name), 1)
        for name in ("date_format", "decimal", "separator", "encoding", "sheet"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name}={getattr(self, name)!r} cannot be used. Give it as text.")
        if self.date_format is not None and not _is_date_format(self.date_format):
            raise InputError(
                f"date_format={self.date_format!r} is not known. Choose one of: {', '.join(_DATE_FORMATS)}; "
                "or give a pattern such as %d%m%Y."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal={self.decimal!r} cannot be used. Give "." or ",".')
        if self.separator is not None and not _is_separator(self.separator):
            raise InputError(
                f'separator={self.separator!r} cannot be used. Give one punctuation mark, "tab" or "space".'
            )
        if self.layout == "wide" and (self.series_column, self.value_column) != (None, None):
            raise InputError(
                f"{option('layout', 'wide')} makes every column a series, so it cannot go with "
                f"{option('series_column')} or {option('value_column')}. Leave one out."
            )


def value_options(values: Any) -> dict[str, Any]:
    """`values` and `values_by_series`, from a unit, a dict by series, or text such as "prices,10y=levels"."""
    if isinstance(values, Mapping):
        return {"values_by_series": {str(name): unit for name, unit in values.items()}}
    if not isinstance(values, str) or "=" not in values:
        return {"values": values}
    parts = (part.rpartition("=") for part in values.split(","))
    by_series = {name.strip(): unit.strip() for name, _, unit in parts}
    return {"values": by_series.pop("", "auto"), "values_by_series": by_series}


def _is_date_format(text: str) -> bool:
    return text in _DATE_FORMATS or "%" in text


def _is_separator(text: str) -> bool:
    if text in NAMED_SEPARATORS:
        return True
    return len(text) == 1 and text.isascii() and not text.isalnum() and text not in '"\r\n\0'

"""Excel and OpenDocument workbooks as grids."""

import io
import re
import zipfile

from r4ts.errors import InputError
from r4ts.panel.grid import CellGrid
from r4ts.panel.limits import check_limit
from r4ts.panel.options import listing, option

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()))


def check_extent(archive: zipfile.ZipFile, place: str) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could ask for more memory than there is."""
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            rows, columns, tail = 0, 0, b""
            with archive.open(member) as sheet:
                while block := sheet.read(1 << 22):
                    if cells := _FILLED_CELL.findall(tail + block):
                        rows = max(rows, *map(int, {row for _, row in cells}))
                        columns = max(columns, *map(_column_number, {column for column, _ in cells}))
                    tail = block[-200:]
                    check_limit(place, rows * columns, "cells in a sheet")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def sheets(data: bytes, wanted: str | None, place: str, name: str | None) -> dict[str, CellGrid]:
    """The wanted sheet, or else every visible one that has cells, by title."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
            and (sheet.name == wanted if wanted is not None else sheet.visible == SheetVisibleEnum.Visible)
        ]
        cells = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library's Rust code is not an Exception
        raise InputError(
            f"{place} cannot be opened as a workbook ({error}). It may be incomplete or have a password: "
            "fetch it again, or save it as CSV."
        ) from None
    if wanted is not None and not titles:
        raise InputError(
            f"{place} has no sheet {wanted!r}. Give one of {listing(book.sheet_names)} as {option('sheet')}."
        )
    return {title: CellGrid(rows, f"{place}, sheet {title!r}", name) for title, rows in cells.items() if rows}

"""Excel and OpenDocument workbooks as grids."""

import io
import re
import zipfile
from typing import Any

from r4ts.errors import InputError
from r4ts.io.grid import CellGrid
from r4ts.io.options import check_limit
from r4ts.wording import listing, option

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c\b[^<>]*) t="e"')
_Sheets = tuple[list[str], dict[str, list[list[Any]]]]  # all titles, and the cells of the sheets to read


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()))


def _is_sheet(member: str) -> bool:
    return member.startswith("xl/worksheets/") and member.endswith(".xml")


def check_extent(archive: zipfile.ZipFile, place: str) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell could ask for more memory than there is."""
    for member in filter(_is_sheet, archive.namelist()):
        n_rows = n_columns = 0
        overlap = b""  # a cell's tag may straddle two blocks
        with archive.open(member) as sheet:
            while block := sheet.read(1 << 22):
                if cells := _FILLED_CELL.findall(overlap + block):
                    n_rows = max(n_rows, *map(int, {row for _, row in cells}))
                    n_columns = max(n_columns, *map(_column_number, {column for column, _ in cells}))
                check_limit(place, n_rows * n_columns, "cells in a sheet")
                overlap = block[-200:]


def _column_number(letters: bytes) -> int:
    """1 for A, 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def sheets(data: bytes, place: str, name: str | None, wanted: str | None = None) -> dict[str, CellGrid]:
    """The wanted sheet, or else every visible one that has cells, by title."""
    try:
        if data.startswith(b"PK"):
            titles, cells = _by_calamine(_with_errors_as_text(data), wanted)
        else:
            titles, cells = _xls_sheets(data, wanted)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is not an Exception
        raise InputError(
            f"{place} cannot be opened as a workbook ({error}). It may be incomplete or have a password: "
            "fetch it again, or save it as CSV."
        ) from None
    if wanted is not None and not cells:
        raise InputError(
            f"{place} has no sheet {wanted!r}. Give one of {listing(titles)} as {option('sheet')}."
        )
    return {title: CellGrid(rows, f"{place}, sheet {title!r}", name) for title, rows in cells.items() if rows}


def _is_wanted(title: str, visible: bool, wanted: str | None) -> bool:
    return visible if wanted is None else title == wanted


def _by_calamine(data: bytes, wanted: str | None) -> _Sheets:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    cells = {}
    for sheet in book.sheets_metadata:
        visible = sheet.visible == SheetVisibleEnum.Visible
        if sheet.typ == SheetTypeEnum.WorkSheet and _is_wanted(sheet.name, visible, wanted):
            loaded = book.get_sheet_by_name(sheet.name, load_merged_cells=False)
            cells[sheet.name] = loaded.to_python(skip_empty_area=False)
    return book.sheet_names, cells


def _with_errors_as_text(data: bytes) -> bytes:
    """An xlsx file in which #DIV/0! and its like are text, as in a CSV. Calamine would read them as empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as book:
        if not any(b' t="e"' in book.read(name) for name in book.namelist() if _is_sheet(name)):
            return data
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as changed:
            for name in book.namelist():
                part = book.read(name)
                changed.writestr(name, _ERROR_CELL.sub(rb'\1 t="str"', part) if _is_sheet(name) else part)
    return copy.getvalue()


def _xls_sheets(data: bytes, wanted: str | None) -> _Sheets:
    """By xlrd, which keeps error cells and forgives the ways of writers other than Excel."""
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    except Exception:  # calamine opens some files that xlrd does not
        return _by_calamine(data, wanted)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 1e6:  # in days, with the time as a fraction
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            if cell.value < 1:
                return moment.time()
            return moment if cell.value % 1 else moment.date()
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR!")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    cells = {}
    for sheet in book.sheets():
        visible = sheet.visibility == 0
        if _is_wanted(sheet.name, visible, wanted):
            cells[sheet.name] = [list(map(value, row)) for row in sheet.get_rows()]
    return book.sheet_names(), cells

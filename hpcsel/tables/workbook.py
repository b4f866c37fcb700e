"""The rows of an .xlsx workbook, as the text that a CSV file would have."""

import warnings
import zipfile
from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError, suggestion

LARGEST_UNPACKED = 1 << 30


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def _sheet(book: Any, name: str | None, where: str) -> str:
    """The name of the sheet to read: the one that was asked for, or the only one with data."""
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs write wrong ones, which would cut rows off
    if name in (names := [sheet.title for sheet in book.worksheets]):
        return str(name)
    if name is not None:
        raise StudyError(f"{where}: there is no sheet {name!r}. {suggestion(name, names)}")
    used = [
        sheet.title
        for sheet in book.worksheets
        if sheet.sheet_state == "visible" and any(any(map(_text, row)) for row in sheet.values)
    ]
    if len(used) > 1:
        raise StudyError(
            f"{where}: the sheets {', '.join(map(repr, used))} all hold data. Choose one at the "
            f'top of the study, as in sheet = "{used[0]}".'
        )
    return (used or names)[0]


def rows(path: Path, sheet: str | None, where: str) -> Generator[tuple[int, list[str]], None, None]:
    import openpyxl
    from openpyxl.utils import get_column_letter

    with ExitStack() as stack:
        try:
            with zipfile.ZipFile(path) as archive:
                if sum(own.file_size for own in archive.infolist()) > LARGEST_UNPACKED:
                    raise StudyError(
                        f"{where}: it unpacks to over 1 GB, the limit. Save it as CSV."
                    )
            with warnings.catch_warnings(action="ignore"):  # about styles
                # Twice, to tell an empty cell from a formula that was never worked out.
                books = [
                    openpyxl.load_workbook(
                        stack.enter_context(path.open("rb")), read_only=True, data_only=values
                    )
                    for values in (False, True)
                ]
            formulas, values = (stack.enter_context(closing(book)) for book in books)
            name = _sheet(formulas, sheet, where)
            values[name].reset_dimensions()
            pairs = zip(formulas[name].values, values[name].iter_rows(), strict=True)
            for number, (written, cells) in enumerate(pairs, 1):
                for column, (formula, cell) in enumerate(zip(written, cells, strict=True), 1):
                    if formula is not None and cell.value is None and cell.data_type == "n":
                        raise StudyError(
                            f"{where}, row {number}, column {get_column_letter(column)}: the "
                            "formula has no saved value. Save the file from a spreadsheet."
                        )
                if any(texts := [_text(cell.value) for cell in cells]):
                    yield number, texts
        except StudyError:
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise StudyError(
                f"{where}: not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV."
            ) from None

"""Reading a column's numbers, by the decimal mark that it or its file shows."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from hpcsel.tables.numbers import DECIMAL, LABEL, MINUSES, WHOLE, Value, is_plain, readings

_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_CURRENCY = re.compile(r"\s*([$€£¥₩₹])\s*")

Column = Sequence[str]


def _plain_numbers(column: Column, mark: str) -> list[Value | None]:
    cells = [own if own.isascii() else own.translate(MINUSES) for own in column]
    if mark == ",":
        cells = ["" if "." in cell else cell.replace(",", ".") for cell in cells]
    return [
        int(cell) if WHOLE.fullmatch(cell) else float(cell) if DECIMAL.fullmatch(cell) else None
        for cell in cells
    ]


def _shown_marks(cells: Iterable[str]) -> Iterator[str]:
    """The mark of each cell that can be read with only one."""
    return (next(iter(own)) for own in map(readings, cells) if len(own) == 1)


def _without_currency(cells: Column) -> Column:
    symbols = set(_CURRENCY.findall("".join(cells)))
    return [_CURRENCY.sub("", cell, 1) for cell in cells] if len(symbols) == 1 else cells


@dataclass
class DecimalMarks:
    """What a file's cells have shown so far of its decimal marks."""

    semicolons: bool
    commas: bool | None = None
    # The rest is for a file of several blocks, and goes by a column's position.
    whole_column: Callable[[int], Iterable[str]] | None = None
    _shown: dict[int, str | None] = field(default_factory=dict)  # by the column's own cells
    _used: dict[int, str] = field(default_factory=dict)  # in the blocks so far

    def numbers(self, columns: Sequence[Column], place: int, needed: bool) -> list[Value | None]:
        """The numbers in one of a block's columns. `needed` says that it holds no labels."""
        cells, text = columns[place], "".join(columns[place])
        # The other columns matter only to one that has a comma, or to a doubtful point.
        doubtful = self.semicolons or "," in text or self.commas
        mark = "," if doubtful and self._is_comma(columns) else "."
        numbers = _plain_numbers(cells, mark)
        unread = None in numbers and any(
            cell and own is None for cell, own in zip(cells, numbers, strict=True)
        )
        if unread or (self._shown.get(place) or mark) != mark:
            return self._formatted(columns, place, mark, numbers, needed)
        if mark in text:
            if _is_belied(columns, place, mark):
                return _plain_numbers(["" if mark in cell else cell for cell in cells], mark)
            if self.whole_column:
                self._used[place] = mark
        return numbers

    def _is_comma(self, columns: Iterable[Column]) -> bool:
        """Whether the file's mark is a comma. "1,250" may be thousands, until a "1,25" tells."""
        if self.commas is not None:
            return self.commas
        marked = [cell for column in columns for cell in _telling_cells(column)]
        telling = {"," in cell for cell in marked if not _THOUSANDS.fullmatch(cell)}
        if self.semicolons:
            if any("," in cell for cell in marked) or telling:
                self.commas = any("," in cell for cell in marked)
            return self.commas is not False
        if telling:
            self.commas = telling == {True}
        return bool(self.commas)

    def _formatted(
        self,
        columns: Sequence[Column],
        place: int,
        usual: str,
        plain: list[Value | None],
        needed: bool,
    ) -> list[Value | None]:
        """The numbers of a column that is not all plain. Its own cells decide its mark."""
        cells = _without_currency(columns[place]) if needed else columns[place]
        found = {cell: own for cell in dict.fromkeys(cells) if (own := readings(cell))}
        if not needed:
            found = _without_labels(found)
        shown = [next(iter(own)) for own in found.values() if len(own) == 1]
        mark = max((usual, *",."), key=shown.count) if shown else None
        in_doubt = not shown and any(own["."] != own[","] for own in found.values())
        if in_doubt and self.whole_column and place not in self._shown:
            self._shown[place] = next(_shown_marks(self.whole_column(place)), None)
        if known := self._shown.get(place):
            mark = known
        elif mark and usual not in shown and _is_foreign(columns, place, usual):
            return plain
        if mark and (used := self._used.get(place, mark)) != mark:
            return _plain_numbers(cells, used)
        if mark is None:
            # Nothing shows the mark, so none is taken for a separator of thousands.
            kept = "" if _is_belied(columns, place, usual) else usual
            found = {
                cell: own
                for cell, own in found.items()
                if own["."] == own[","] or min(own, key=lambda key: abs(own[key])) == kept
            }
        elif self.whole_column:
            self._shown[place] = mark
        values = {cell: own.get(mark or usual) for cell, own in found.items()}
        return list(map(values.get, cells))


def _without_labels(found: dict[str, dict[str, Value]]) -> dict[str, dict[str, Value]]:
    """The readings but those of cells such as 1D2, unless another is plainly Fortran's."""
    others = {cell: own for cell, own in found.items() if not LABEL.fullmatch(cell)}
    return found if re.search("[dDqQ]", "".join(others)) else others


def _telling_cells(column: Column) -> list[str]:
    """A column's plain cells with a mark, but no "1,200" beside a "2.5"."""
    cells = [cell for cell in set(column) if "," in cell or "." in cell]
    plain = [cell.translate(MINUSES).lstrip("-+") for cell in cells if is_plain(cell)]
    text = "".join(cells)
    shown = set(_shown_marks(cells)) if "," in text and "." in text else set()
    if len(shown) != 1:
        return plain
    return [cell for cell in plain if shown <= set(cell)]


def _is_foreign(columns: Sequence[Column], place: int, usual: str) -> bool:
    """Whether a column's only sign of the unusual mark is a plain cell, against the file's."""
    cells = [cell for cell in set(columns[place]) if readings(cell)]
    return all(map(is_plain, cells)) and (
        usual not in "".join(cells) or any(usual in _shown_marks(set(own)) for own in columns)
    )


def _is_belied(columns: Sequence[Column], place: int, mark: str) -> bool:
    """Whether a column such as 1.200 is in a file that shows only the other mark, as in 1.200,5."""
    other = ",."[mark == ","]
    others = [column for column in columns if other in "".join(column)]
    if not others or next(_shown_marks(cell for cell in columns[place] if mark in cell), None):
        return False
    rivals = (cell for column in others for cell in set(column))
    return other in _shown_marks(cell for cell in rivals if not is_plain(cell)) and not any(
        mark in _shown_marks(column) for column in columns
    )

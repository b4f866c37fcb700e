"""One number, as people type it, spreadsheets show it and Fortran writes it."""

import re

DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
WHOLE = re.compile(r"[-+]?(0|[1-9]\d{0,300})")
LABEL = re.compile(r"\d+[dDqQ]-?\d+")  # such as 1D2 or 2024Q1, unless it is Fortran's
MINUSES = str.maketrans("−–‒﹣－", "-----")  # noqa: RUF001

Value = int | float

# Not NFKC, which would make 102 of 10².
_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | MINUSES | {0x2019: ord("'")}
_FORMATTED = {
    mark: re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?\d)(?P<whole>\d*"
        rf"|[1-9]\d{{0,2}}(?P<gap>[{other}'\s])\d{{3}}(?:(?P=gap)\d{{3}})*{lakhs})"
        rf"(?P<fraction>[{mark}]\d*)?(?:[eE](?P<power>[-+]?\d{{1,9}}))?(?P<percent>\s?%)?"
    )
    for mark, other, lakhs in ((".", ",", r"|[1-9]\d?(?:,\d\d)+,\d{3}"), (",", ".", ""))
}

# An exponent of three digits takes the letter's place. The point tells it from a range, 1-100.
_FORTRAN = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+))[dDqQ]([-+]?\d+)|([-+]?\d?\.\d+)([-+][1-9]\d\d)", re.ASCII
)


def fortran_number(text: str) -> float | None:
    """The value of 0.137D+03, 1.37q2 or 0.137+103, or None for any other form."""
    if found := _FORTRAN.fullmatch(text.strip()):
        return float("e".join(filter(None, found.groups())))
    return None


def is_plain(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark, and no grouping or unit."""
    return DECIMAL.fullmatch(cell.translate(MINUSES).replace(",", ".")) is not None


def is_overflow(text: str) -> bool:
    """Whether the text is the stars that Fortran writes for a number too wide for its field."""
    return re.fullmatch(r"\*{2,}", text.strip()) is not None


def readings(text: str) -> dict[str, Value]:
    """A text's value by each decimal mark, "." or ",", with which it is a number."""
    text, values = text if text.isascii() else text.translate(_ASCII), dict[str, Value]()
    for mark, pattern in _FORMATTED.items():
        if found := pattern.fullmatch(text):
            sign, whole, _, fraction, power, percent = found.groups("")
            whole = sign + (whole if whole.isdigit() else re.sub(r"\D", "", whole))
            if not (fraction or power or percent) and WHOLE.fullmatch(whole):
                values[mark] = int(whole)
            else:  # by its exponent, so that 99.9% is the same number as 0.999
                values[mark] = float(
                    f"{whole}.{fraction[1:]}e{int(power or 0) - 2 * bool(percent)}"
                )
    if not values and (number := fortran_number(text)) is not None:
        return dict.fromkeys("." if "." in text else ".,", number)
    return values


def both_readings(text: str) -> str:
    """For a text such as 1,200, "1200 or 1.2". For any other, ""."""
    values = sorted(set(readings(text).values()), key=abs, reverse=True)
    return " or ".join(f"{own:.12g}" for own in values) if len(values) > 1 else ""

"""Rounding an estimate to the digits that its interval supports."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

_MOST_DIGITS = 12
_DIGITS_WITHOUT_INTERVAL = 3
_WIDE = Context(prec=1000)  # floats span some 630 places


def rounded(
    estimate: float | None, interval: Sequence[float | None], thresholds: Sequence[float] = ()
) -> tuple[str, str]:
    """An estimate and its interval as text, which is empty for what is missing.

    The ends are rounded outwards, so that they stay bounds. Digits are added where a figure would
    otherwise land on a threshold, or across it.
    """
    if estimate is None:
        return "", ""
    value = _decimal(estimate)
    low, high = (None if end is None else _decimal(end) for end in interval)
    figures = (value, ROUND_HALF_EVEN), (low, ROUND_FLOOR), (high, ROUND_CEILING)
    limits = [_decimal(own) for own in thresholds]
    finest = max(own.copy_abs() for own in (value, low, high) if own is not None).adjusted()
    finest -= _MOST_DIGITS - 1
    if low is not None and low == high:
        return _text(_to_place(value, finest, ROUND_HALF_EVEN).normalize()), "constant"
    place = max(finest, _last_place(value, low, high))
    while place > finest and any(
        _to_place(own, place, way).compare(limit) != own.compare(limit)
        for own, way in figures
        for limit in limits
        if own is not None
    ):
        place -= 1
    shown, least, most = (
        "" if own is None else _text(_to_place(own, place, way)) for own, way in figures
    )
    if least and most:
        return shown, f"{least} to {most}"
    return shown, f"at least {least}" if least else f"at most {most}" if most else ""


def with_error(estimate: float | None, error: float | None) -> tuple[str, str]:
    """An estimate and its standard error as text, both to the error's last supported digit."""
    if estimate is None or not error:
        return rounded(estimate, (None, None))[0], "" if error is None else "0"
    value, spread = _decimal(estimate), _decimal(error)
    place = _last_place(value, value, value + 2 * spread)
    shown, own = (_text(_to_place(one, place, ROUND_HALF_EVEN)) for one in (value, spread))
    return shown, own


def _decimal(value: float) -> Decimal:
    # Without the last bits, which would push an end such as 0.30000000000000004 outwards.
    return Decimal(f"{value:.15g}")


def _last_place(value: Decimal, low: Decimal | None, high: Decimal | None) -> int:
    """The power of ten of the half-width's first digit, or of its second if the first is 1 or 2."""
    ends = [own for own in (low, high) if own is not None]
    reach = (ends[1] - ends[0]) / 2 if len(ends) == 2 else abs(ends[0] - value) if ends else 0
    if not isinstance(reach, Decimal) or not reach:
        digits = value.adjusted() - _DIGITS_WITHOUT_INTERVAL + 1
        return min(0, max(digits, int(value.as_tuple().exponent))) if digits < 12 else digits
    place = reach.adjusted() - (reach.as_tuple().digits[0] < 3)
    # However wide the interval, 12 is not to become 0.
    return min(place, max(0, value.adjusted() - 1))


def _to_place(value: Decimal, place: int, way: str) -> Decimal:
    return value.quantize(Decimal(1).scaleb(place), way, _WIDE)


def _text(value: Decimal) -> str:
    if not value:
        return f"{abs(value):f}" if value.adjusted() > -7 else "0"
    return f"{value:,f}" if -7 < value.adjusted() < 15 else f"{value:e}"

"""The decision maker of Shin and Kim's example, who prefers the larger value."""

from math import exp


def utility(outputs: dict[str, float]) -> float:
    a, b = 1 - exp(-0.13 * outputs["y1"]), 1 - exp(-0.04 * outputs["y2"])
    return 100 + 32 * a + 57 * b + 10.7 * a * b

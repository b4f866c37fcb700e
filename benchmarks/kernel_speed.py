"""The kernels beside the baseline, on one core. Each ratio is the median of alternating pairs."""

import re
import statistics
from collections.abc import Callable
from functools import partial

import numpy as np

import baseline
from harness import DELTA, describe_machine, measure, pin_to_one_core, print_table, timed
from hpcsel_kernels.jit import standalone
from hpcsel_kernels.random import chunks

FILL = standalone(chunks.standard_normals)

PAIRS = 15
RNG = np.random.default_rng(1)


def numpy_normals() -> float:
    out = np.empty(2**15)
    return 200 * out.size / timed(lambda: [RNG.standard_normal(out=out) for _ in range(200)])[1]


def our_normals() -> float:
    out, source = np.empty((2**10, chunks.LEAP), np.float32), chunks.new_source(1)
    return 500 * out.size / timed(lambda: [FILL(source, i, 0, 0, out) for i in range(500)])[1]


def baseline_fdp(tolerance: float, macroreps: int) -> float:
    systems = baseline.eighteen("constant")
    (_, observations), seconds = timed(lambda: baseline.fdp(RNG, *systems, macroreps, tolerance))
    return observations / seconds


def ours(macroreps: int, **procedure: object) -> float:
    result = measure({"builtin": "eighteen"}, macroreps, **procedure)
    return result.mean_observations * macroreps / result.seconds


def compare(label: str, theirs: Callable[[], float], own: Callable[[], float]) -> list[str]:
    theirs(), own()
    pairs = [(theirs(), own()) for _ in range(PAIRS)]
    rates = [f"{statistics.median(rates) / 1e6:,.0f}" for rates in zip(*pairs, strict=True)]
    low, *_, high = ratios = sorted(ours / base for base, ours in pairs)
    return [label, *rates, f"{statistics.median(ratios):,.2f}×", f"{low:,.1f} to {high:,.1f}"]


def fdp_case(kernel: str, share: float, macroreps: int) -> list[str]:
    return compare(
        f"FDP at ε = {share:g}δ, `{kernel}`",
        partial(baseline_fdp, share * DELTA, round(10000 * share)),
        partial(ours, macroreps, name="fdp", tolerance=share * DELTA, kernel=kernel),
    )


if __name__ == "__main__":
    describe_machine()
    pin_to_one_core()
    print_table(
        ["Millions a second", "Baseline", "hpcsel", "Against it", "Range"],
        [
            compare("Normal variates", numpy_normals, our_normals),
            fdp_case("step", 1, 100_000),
            fdp_case("step", 0.01, 1000),
            fdp_case("bridge", 0.01, 30_000),
            fdp_case("bridge", 0.001, 30_000),
            compare(
                "`certified` for feasibility",
                partial(baseline_fdp, DELTA / 100, 100),
                partial(ours, 8000, name="certified"),
            ),
            compare(
                "`betting` for feasibility",
                partial(baseline_fdp, DELTA / 100, 100),
                partial(ours, 400),
            ),
        ],
    )
    (assembly,) = FILL.inspect_asm().values()
    registers = {kind: len(re.findall(rf"%{kind}mm\d", assembly)) for kind in "xyz"}
    print(f"Vector operands in the generator, by x86 register: {registers}")

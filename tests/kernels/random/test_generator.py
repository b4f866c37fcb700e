import math

import numba
import numpy as np
import pytest
from numba import types
from numba.extending import intrinsic
from scipy import stats

from hpcsel_kernels.random import philox
from hpcsel_kernels.random.lanes import I32, Lanes
from reference import philox as reference
from support import variates

# From Random123's known-answer vectors.
KNOWN_ANSWERS = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


def on_scalars(function, takes, gives):
    """Compile a function of Lanes so that Python can call it on one tuple of numbers."""

    @intrinsic
    def lane(_, values):
        def emit(context, builder, signature, arguments):
            scalars = [builder.extract_value(arguments[0], i) for i in range(len(takes))]
            results = function(*(Lanes.splat(builder, scalar, 16) for scalar in scalars))
            return context.make_tuple(
                builder, gives, [builder.extract_element(r.value, I32(5)) for r in results]
            )

        return gives(takes), emit

    return numba.njit((takes,))(lambda values: lane(values))


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_known_answers(counter, key, expected):
    words = on_scalars(
        philox.philox, types.UniTuple(types.uint64, 3), types.UniTuple(types.uint32, 4)
    )
    halves = [np.uint64(low | high << 32) for low, high in (counter[:2], counter[2:], key)]
    assert words(tuple(halves)) == expected
    assert reference.philox(counter, key) == expected


def test_box_muller_at_the_edges_of_its_input():
    pair = on_scalars(
        philox.box_muller, types.UniTuple(types.uint32, 2), types.UniTuple(types.int32, 2)
    )
    edges = [0, 1, 2, 255, 256, 2**30, 2**31 - 1, 2**31, 3037000500, 2**32 - 2, 2**32 - 1]
    for first in edges:
        for second in edges:
            ours = np.array(pair((np.uint32(first), np.uint32(second)))) * philox.UNIT
            # float32 cannot tell a uniform so near 1 from 1, where the radius is about 0.
            allowed = 1e-4 if first > 2**32 - 3 else 3e-6
            assert ours == pytest.approx(reference.box_muller(first, second), abs=allowed)
    assert pair((np.uint32(0), np.uint32(0)))[0] * philox.UNIT == pytest.approx(7.447, abs=1e-3)


@pytest.mark.parametrize(
    ("address", "chunk"),
    [((0, 0, 0, 0, 0), 0), ((2**64 - 1, 2**32 - 1, 2**32 - 1, 2**20 - 1, 1), 2**34 - 4)],
)
def test_variates_are_at_their_documented_addresses(address, chunk):
    expected = [reference.normal(*address, 64 * chunk + index) for index in range(256)]
    assert variates(256, *address, first_chunk=chunk) == pytest.approx(expected, abs=1e-5)


def test_distribution():
    z = variates(2**24).astype(float)
    for power, moment, variance in (1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96):
        assert abs((z**power).mean() - moment) < 4 * math.sqrt(variance / len(z))
    counts = np.bincount((stats.norm.cdf(z) * 4096).astype(int), minlength=4096)
    assert stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.slow
def test_tails():
    draws = (variates(2**24, design=design) for design in range(64))
    far = np.concatenate([z[np.abs(z) > 3.5] for z in draws])
    for edge in 3.5, 4, 4.5, 5, 5.5:
        for count in (far > edge).sum(), (far < -edge).sum():
            assert stats.binomtest(int(count), 2**30, stats.norm.sf(edge)).pvalue > 1e-4


def assert_independent(x, y):
    x, y = x.astype(float), y.astype(float)
    for first, second in (x, y), (x * x, y * y):
        assert abs(np.corrcoef(first, second)[0, 1]) < 4.5 / math.sqrt(len(x))


@pytest.mark.parametrize("part", ["seed", "macrorep", "design", "output", "replicate", "level"])
def test_neighbouring_streams_are_independent(part):
    assert_independent(variates(2**20, **{part: 0}), variates(2**20, **{part: 1}))


@pytest.mark.parametrize("lag", [1, 2, 16, 32, 48, 64, 128])
def test_a_stream_is_serially_independent(lag):
    z = variates(2**21)
    assert_independent(z[:-lag], z[lag:])


def test_first_variates_of_consecutive_designs_are_a_normal_sample():
    z = np.array([variates(1, design=design)[0] for design in range(20000)])
    assert stats.kstest(z, "norm").pvalue > 1e-4
    assert_independent(z[:-1], z[1:])

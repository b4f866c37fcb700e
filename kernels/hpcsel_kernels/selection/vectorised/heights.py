"""The heights of KN's triangles, for all pairs, without a table of them.

Each design lists its lowest heights, and bounds the rest from below. Any other height is worked out
when it is wanted, for a tile of 64 designs at once. All these are in float32, and err low.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcsel_kernels.bundle import Bundle
from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.random.chunks import CHUNK, first_bit, halted
from hpcsel_kernels.records import aligned_zeros, record_type
from hpcsel_kernels.vectors import Vector, as_type, bits, fma, load, mask_of, store, total, where

WIDTH, LISTED = 64, 32
FEW = 16  # designs, which list all their pairs and need no tiles
SHAVE = np.float32(1 - 1e-4)
_SAMPLED = 12  # a bound is the least height against one design in so many

# A design. Its totals are in units of the largest standard deviation.
WALK = np.dtype(
    [
        ("sums", "i4", (CHUNK,)),  # of the present chunk's variates
        ("first", "i4", (CHUNK,)),  # the first chunk's variates
        ("rivals", "u4", (LISTED,)),
        ("heights", "f4", (LISTED,)),
        ("mean", "f8"),
        ("sd", "f8"),  # for a variate in UNITs
        ("centre", "f8"),  # the first stage's mean noise
        ("noise", "f8"),  # the sum of the variates before this chunk
        ("bound", "f8"),
        ("known", "i8"),  # how many rivals are listed
        ("beater", "i8"),
        ("later", "i8"),  # the next design that is beaten in the same round
    ]
)
# The match's constants, and what is known of the present chunk of rounds. `slope` is the slack of a
# round, `largest` the largest mean, `least` the least low, and `due` has a bit for each round in
# which a design is beaten.
CHUNK_OF_ROUNDS = record_type(
    f8="scale slope largest drift least doubt", i8="n0 start tiles due when", b1="doubtful"
)
ROW = np.dtype([("values", "f4", (WIDTH,))])
TILE = np.dtype([*((n, "f4", (WIDTH,)) for n in ("norms", "limits")), ("designs", "u4", (WIDTH,))])


@dataclass(frozen=True, eq=False)
class Field(Bundle):
    """The designs of a KN match."""

    replays: int  # whether to draw the runs again at the end, for their moments
    chunk: Record
    walks: Array
    lows: Array  # by design, below its totals in this chunk; infinite once it is out
    highs: Array  # above its totals and their slack
    lasts: Array  # by design, the last round of this chunk that it is in
    tiles: Array
    stages: Array  # by tile and run, the centred and scaled first stage
    floors: Array  # by tile, below the lows of that tile and all later ones
    places: Array  # scratch for sorting
    rows: Array  # scratch
    beaten: Array  # by round of this chunk, the first design that is beaten then


def new_field(k: int, n0: int, replays: bool) -> Field:
    tiles = -(-k // WIDTH) * (k > FEW)
    return Field(
        int(replays),
        np.zeros(1, CHUNK_OF_ROUNDS)[0],
        aligned_zeros(k, WALK),
        np.zeros(k),
        np.zeros(k),
        np.zeros(k, np.int64),
        aligned_zeros(tiles, TILE),
        aligned_zeros(tiles * n0, ROW).reshape(tiles, n0),
        np.zeros(tiles),
        np.zeros(4 * tiles + 1, np.int64),
        aligned_zeros(2, ROW),
        np.zeros(CHUNK, np.int64),
    )


@inlined
def lowest(count: int) -> int:
    """A word whose lowest `count` bits are set, for 0 to 64."""
    return (1 << count) - 1 if count < 64 else -1


@inlined
def height(own: Record, other: Record, n0: int, scale: float) -> float:
    """A pair's height in float64."""
    noise = fma(as_type(load(other.first), np.float64), other.sd, own.centre - other.centre)
    gaps = fma(as_type(load(own.first), np.float64), -own.sd, noise)
    return scale * total(where(mask_of(lowest(n0), gaps), gaps * gaps, 0.0))


@inlined
def centred(own: Record, n0: int, scale: float, row: Record) -> float:
    """Fill a row so that squared distances are heights, and return its shaved square."""
    root = math.sqrt(scale)
    values = fma(as_type(load(own.first), np.float32), own.sd * root, -own.centre * root)
    values = where(mask_of(lowest(n0), values), values, 0.0)
    store(row.values, values)
    return SHAVE * total(values * values) - 1e-8 * n0 * scale * own.centre**2


@inlined
def against(field: Field, tile: int, row: Record, norm: float) -> Vector:
    """The heights of a tile's designs against the one in `row`."""
    stage = field.stages[tile]
    products = load(stage[0].values) * row.values[0]
    for run in range(1, len(stage)):
        products = fma(load(stage[run].values), row.values[run], products)
    return fma(products, -2.0, load(field.tiles[tile].norms) + norm)


@kernel
def fill_tiles(field: Field, designs: Array, cutoff: float) -> int:
    """Tile the designs whose lows are up to `cutoff`, the lowest first. Returns how many tiles."""
    places, lows, n0 = field.places, field.lows, field.stages.shape[1]
    scale, least = field.chunk.scale, field.chunk.least
    density = (len(places) - 2) / (cutoff - least + 1e-30)
    for bucket in range(len(places)):
        places[bucket] = 0
    for design in designs:
        if lows[design] <= cutoff:
            places[int((lows[design] - least) * density) + 1] += 1
    for bucket in range(1, len(places)):
        places[bucket] += places[bucket - 1]
    count = -(-places[-1] // WIDTH)
    store(field.tiles[count - 1].norms, math.inf)  # for the lanes that stay empty
    for design in designs:
        if lows[design] <= cutoff:
            bucket = int((lows[design] - least) * density)
            tile, lane = divmod(np.uint64(places[bucket]), np.uint64(WIDTH))
            places[bucket] += 1
            own, row = field.tiles[tile], field.rows[0]
            own.norms[lane] = centred(field.walks[design], n0, scale, row)
            own.limits[lane], own.designs[lane] = (lows[design] - least) * SHAVE, design
            for run in range(n0):
                field.stages[tile, run].values[lane] = row.values[run]
            if lane == 0:
                field.floors[tile] = least + SHAVE * bucket / density
    return count


@inlined
def _list(own: Record, rival: int, value: float) -> None:
    """List a height that is below a design's bound. In a full list the greatest makes way."""
    place = own.known
    if not value < own.bound:
        return
    if place == LISTED:
        place, own.bound = -1, value
        for held in range(LISTED):
            if own.heights[held] > own.bound:
                place, own.bound = held, own.heights[held]
    else:
        own.known += 1
    if place >= 0:
        own.rivals[place], own.heights[place] = rival, value


@inlined
def list_all(field: Field, n0: int, scale: float) -> None:
    """List every pair of FEW designs."""
    walks = field.walks
    for design in range(len(walks)):
        own = walks[design]
        own.known, own.bound = len(walks) - 1, math.inf
        for rival in range(design):
            other = walks[rival]
            own.rivals[rival], other.rivals[design - 1] = rival, design
            own.heights[rival] = other.heights[design - 1] = SHAVE * height(own, other, n0, scale)


@inlined
def _two_against(field: Field, tile: int, other: int, lane: int) -> tuple[Vector, Vector]:
    """The heights of a tile against two lanes of another, which share the loads."""
    stage, others = field.stages[tile], field.stages[other]
    first = load(stage[0].values) * others[0].values[lane]
    second = load(stage[0].values) * others[0].values[lane + 1]
    for run in range(1, len(stage)):
        first = fma(load(stage[run].values), others[run].values[lane], first)
        second = fma(load(stage[run].values), others[run].values[lane + 1], second)
    norms, own = load(field.tiles[tile].norms), field.tiles[other].norms
    return fma(first, -2.0, norms + own[lane]), fma(second, -2.0, norms + own[lane + 1])


@inlined
def _list_close(field: Field, tile: Record, other: Record, lane: int, values: Vector) -> None:
    close = bits(values < max(load(tile.limits), other.limits[lane]))
    if close:
        row, design = field.rows[0], other.designs[lane]
        store(row.values, values)
        while close:
            place, close = first_bit(close), close & (close - 1)
            _list(field.walks[design], tile.designs[place], row.values[place])
            _list(field.walks[tile.designs[place]], design, row.values[place])


@inlined
def _up_to(values: Vector, lanes: int) -> Vector:
    return where(mask_of(lowest(lanes), values), values, math.inf)


@kernel
def list_nearest(field: Field, source: Record) -> None:
    """List each design's nearest rivals, once all are in tiles. It spoils the tiles' limits."""
    k, tiles = len(field.walks), field.tiles
    for tile in range(len(tiles)):
        bounds = load(tiles[tile].norms) + math.inf
        for place in range(0, k // _SAMPLED + 1, 2):
            other, lane = place >> 6, place & 62
            first, second = _two_against(field, tile, other, lane)
            own = mask_of(3 << lane if other == tile else 0, first)
            bounds = min(bounds, where(own, math.inf, min(first, second)))
        store(tiles[tile].limits, bounds)
        for lane in range(min(WIDTH, k - tile * WIDTH)):
            walk = field.walks[tiles[tile].designs[lane]]
            walk.known, walk.bound = 0, tiles[tile].limits[lane]
    for tile in range(len(tiles)):
        if halted(source):
            return
        for place in range(0, min(k, (tile + 1) * WIDTH), 2):
            other, lane = place >> 6, place & 62
            first, second = _two_against(field, tile, other, lane)
            if other == tile:
                first, second = _up_to(first, lane), _up_to(second, lane + 1)
            _list_close(field, tiles[tile], tiles[other], lane, first)
            _list_close(field, tiles[tile], tiles[other], lane + 1, second)

"""Sorting, selecting and heaps on arrays of entries, in place, since kernels cannot allocate."""

from hpcsel_kernels.jit import Array, inlined, kernel

Entry = tuple[float, float, int]


@inlined
def get(entries: Array, place: int) -> Entry:
    return entries[place].key, entries[place].tie, entries[place].design


@inlined
def put(entries: Array, place: int, entry: Entry) -> None:
    entries[place].key, entries[place].tie, entries[place].design = entry


@inlined
def swap(entries: Array, first: int, second: int) -> None:
    entry = get(entries, first)
    put(entries, first, get(entries, second))
    put(entries, second, entry)


@inlined
def _before(a: Entry, b: Entry) -> bool:
    if a[0] != b[0]:
        return a[0] < b[0]
    return a[1] < b[1] if a[1] != b[1] else a[2] < b[2]


@kernel
def sort(entries: Array) -> None:
    """Sort the entries, least first, by Shell's method."""
    gap = len(entries)
    while gap > 1:
        gap = gap * 5 // 11 | 1 if gap > 8 else 1
        for start in range(gap, len(entries)):
            entry, place = get(entries, start), start
            while place >= gap and _before(entry, get(entries, place - gap)):
                put(entries, place, get(entries, place - gap))
                place -= gap
            put(entries, place, entry)


@kernel
def select(entries: Array, cut: int) -> None:
    """Bring the least `cut` entries to the front, by Hoare's method."""
    low, high = 0, len(entries) - 1
    if 0 < cut <= high and (cut == 1 or cut == high):
        end = 0
        for place in range(1, high + 1):
            if _before(get(entries, place), get(entries, end)) == (cut == 1):
                end = place
        swap(entries, end, 0 if cut == 1 else high)
        return
    while low < cut <= high:
        # A third of the way along is a fair pivot also where the means rise and then fall.
        pivot, left, right = get(entries, low + (high - low) // 3), low, high
        while left <= right:
            while _before(get(entries, left), pivot):
                left += 1
            while _before(pivot, get(entries, right)):
                right -= 1
            if left <= right:
                swap(entries, left, right)
                left, right = left + 1, right - 1
        if cut <= right:
            high = right
        else:
            low = left


@kernel
def sift(heap: Array, place: int) -> None:
    """Restore a heap, least first, after the entry at `place` has risen."""
    entry = get(heap, place)
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap) and _before(get(heap, child + 1), get(heap, child)):
            child += 1
        if not _before(get(heap, child), entry):
            break
        put(heap, place, get(heap, child))
        place = child
    put(heap, place, entry)


@inlined
def heapify(heap: Array) -> None:
    for place in range(len(heap) // 2 - 1, -1, -1):
        sift(heap, place)

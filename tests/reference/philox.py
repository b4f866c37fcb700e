import math

MASK = 0xFFFFFFFF


def philox(counter, key):
    c0, c1, c2, c3 = counter
    k0, k1 = key
    for _ in range(10):
        high0, low0 = divmod(0xD2511F53 * c0, 2**32)
        high1, low1 = divmod(0xCD9E8D57 * c2, 2**32)
        c0, c1, c2, c3 = high1 ^ c1 ^ k0, low1, high0 ^ c3 ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9) & MASK, (k1 + 0xBB67AE85) & MASK
    return c0, c1, c2, c3


def box_muller(first, second):
    uniform = (first // 2 + (second % 256 + 0.5) / 256) / 2**31
    radius = math.sqrt(-2 * math.log(uniform))
    signed = second // 256 - (2**24 if second >= 2**31 else 0)
    angle = math.pi * (signed + 0.5) / 2**24
    return radius * math.cos(angle) * (-1) ** (first % 2), radius * math.sin(angle)


def normal(seed, macrorep, design, output, replicate, index):
    chunk, place = divmod(index, 64)
    quarter, lane = divmod(place, 16)
    low = output << 44 | replicate << 41 | chunk << 4 | lane
    words = philox((low & MASK, low >> 32, design, macrorep), (seed & MASK, seed >> 32))
    return box_muller(*(words[2:] if quarter % 2 else words[:2]))[quarter // 2]

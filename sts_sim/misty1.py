"""EA11: MISTY1 with eight rounds (RFC 2994), on 64-bit integers.

The block is kept as four 16-bit words and the RFC's FO and FL are written in line, because a
function call costs Python more than the arithmetic in it. `k` is the RFC's EK[0..7] and `x` its
EK[8..15]; a negative index stands for the RFC's "modulo 8".
"""

from array import array
from collections.abc import Sequence
from functools import cache
from struct import Struct

from sts_sim.cipher_tables import S7, S9

_KEY_WORDS = Struct(">8H")


@cache
def _fi_tables() -> tuple[Sequence[int], Sequence[int]]:
    """The halves of FI before and after its key: FI(word, key) is after[before[word] ^ key]."""
    from_nine = [(s & 0x7F) << 9 | s for s in S9]
    from_seven = [(s ^ seven) << 9 | seven for seven, s in enumerate(S7)]
    before = array("H", [nine ^ seven for nine in from_nine for seven in from_seven])
    sevens = [seven << 9 | seven for seven in range(128)]
    after = array("H", [seven ^ s for seven in sevens for s in S9])
    return before, after


def _schedule(key: bytes) -> tuple[Sequence[int], Sequence[int], Sequence[int], Sequence[int]]:
    before, after = _fi_tables()
    k = _KEY_WORDS.unpack(key)
    return before, after, k, [after[before[k[i]] ^ k[i - 7]] for i in range(8)]


def encrypt(key: bytes, block: int) -> int:
    before, after, k, x = _schedule(key)
    a, b, c, d = block >> 48, block >> 32 & 0xFFFF, block >> 16 & 0xFFFF, block & 0xFFFF
    for layer in range(5):
        b ^= a & k[layer]
        a ^= b | x[layer - 2]
        d ^= c & x[layer - 6]
        c ^= d | k[layer - 4]
        if layer == 4:
            break
        for i in (2 * layer, 2 * layer + 1):
            s = after[before[a ^ k[i]] ^ x[i - 3]] ^ b
            t = after[before[b ^ k[i - 6]] ^ x[i - 7]] ^ s
            s = after[before[s ^ k[i - 1]] ^ x[i - 5]] ^ t
            a, b, c, d = c ^ t ^ k[i - 4], d ^ s, a, b
    return c << 48 | d << 32 | a << 16 | b


def decrypt(key: bytes, block: int) -> int:
    before, after, k, x = _schedule(key)
    c, d, a, b = block >> 48, block >> 32 & 0xFFFF, block >> 16 & 0xFFFF, block & 0xFFFF
    for layer in range(4, -1, -1):
        a ^= b | x[layer - 2]
        b ^= a & k[layer]
        c ^= d | k[layer - 4]
        d ^= c & x[layer - 6]
        if layer == 0:
            break
        for i in (2 * layer - 1, 2 * layer - 2):
            s = after[before[c ^ k[i]] ^ x[i - 3]] ^ d
            t = after[before[d ^ k[i - 6]] ^ x[i - 7]] ^ s
            s = after[before[s ^ k[i - 1]] ^ x[i - 5]] ^ t
            a, b, c, d = c, d, a ^ t ^ k[i - 4], b ^ s
    return a << 48 | b << 32 | c << 16 | d

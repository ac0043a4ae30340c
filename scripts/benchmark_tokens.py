"""Microseconds to derive a meter's key and make or read one credit token.

Run it with `python scripts/benchmark_tokens.py`. It exits 1 if a token costs more than the limit.
"""

import sys
import time
from collections.abc import Callable

import sts_sim as sts

LIMIT_MICROSECONDS = 100
METERS = 500
ROUNDS = 15


def _microseconds_each(work: Callable[[], object]) -> float:
    """The best round, in processor time, so that other programs do not count."""
    rounds = []
    for _ in range(ROUNDS):
        start = time.process_time()
        work()
        rounds.append(time.process_time() - start)
    return round(min(rounds) / METERS * 1e6, 1)


def _measure_pair(ea: int, dkga: int) -> dict[str, float]:
    vending_key = bytes(range(sts.VENDING_KEY_BYTES[dkga]))
    numbers = [sts.with_check_digit(f"04{serial:08}") for serial in range(METERS)]

    def key(number: str) -> sts.DecoderKey:
        return sts.derive_key(vending_key, sts.KeyContext(number, "123457", 1, 1, 2014, ea, dkga))

    def make() -> list[str]:
        return [
            sts.encode(sts.Credit("electricity", 6_000_000 + sale, 584, sale % 16), key(number))
            for sale, number in enumerate(numbers)
        ]

    tokens = make()

    def read() -> list[sts.Message]:
        return [
            sts.decode(token, key(number)) for token, number in zip(tokens, numbers, strict=True)
        ]

    name = f"ea{ea:02}_dkga{dkga:02}"
    return {
        f"{name}_encode_microseconds": _microseconds_each(make),
        f"{name}_decode_microseconds": _microseconds_each(read),
    }


def measure() -> dict[str, float]:
    """Each figure includes key derivation, and each token is for a different meter."""
    return _measure_pair(11, 4) | _measure_pair(7, 4) | _measure_pair(7, 2)


def main() -> int:
    figures = measure()
    for name, microseconds in figures.items():
        print(f"{name:34}{microseconds:7.1f}  {microseconds / LIMIT_MICROSECONDS:.2f} of the limit")
    return 0 if max(figures.values()) < LIMIT_MICROSECONDS else 1


if __name__ == "__main__":
    sys.exit(main())

"""The tests and displays that a meter test token can ask for."""

# Each name, with its bit in a test token's control field.
METER_TESTS = {
    "load-switch": 1 << 0,
    "display": 1 << 1,
    "total-used": 1 << 2,
    "key-revision": 1 << 3,
    "tariff-index": 1 << 4,
    "keypad": 1 << 5,
    "power-limit": 1 << 6,
    "tamper": 1 << 7,
    "power": 1 << 8,
    "software-version": 1 << 9,
    "phase-unbalance-limit": 1 << 10,
    "algorithm": 1 << 13,
    "key-change-tokens": 1 << 14,
    "supply-group": 1 << 15,
    "key-expiry": 1 << 16,
    "meter-number": 1 << 17,
}


def names_of_tests(control: int) -> list[str]:
    """The known tests that a control field asks for."""
    return [name for name, bit in METER_TESTS.items() if control & bit]

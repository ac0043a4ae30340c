"""A decoded token in plain words."""

from sts_sim.messages import (
    ALL_REGISTERS,
    RESOURCES,
    ClearCredit,
    ClearTamper,
    Credit,
    KeyChangeFirst,
    KeyChangeFourth,
    KeyChangeSecond,
    KeyChangeThird,
    Message,
    MeterTest,
    PhaseUnbalanceLimit,
    PowerLimit,
    Resource,
    TimedMessage,
)
from sts_sim.meter_tests import names_of_tests
from sts_sim.tid import tid_time

UNITS: dict[Resource, str] = {"electricity": "kWh", "water": "kl", "gas": "m3"}


def quantity(tenths: int, resource: Resource) -> str:
    """Such as "58.4 kWh"."""
    return f"{tenths // 10}.{tenths % 10} {UNITS[resource]}"


def describe(message: Message, base_year: int | None) -> dict[str, str]:
    """Labelled facts in reading order, starting with "kind". Key words are left out."""
    facts = _facts(message)
    if isinstance(message, TimedMessage):
        facts["token identifier"] = str(message.tid)
        if base_year is not None:
            facts["issued"] = f"{tid_time(message.tid, base_year):%Y-%m-%d %H:%M} UTC"
    return facts


def _facts(message: Message) -> dict[str, str]:
    match message:
        case Credit(resource, tenths=tenths):
            return {"kind": f"{resource} credit", "amount": quantity(tenths, resource)}
        case PowerLimit(watts=watts):
            return {"kind": "power limit", "limit": f"{watts} W"}
        case PhaseUnbalanceLimit(watts=watts):
            return {"kind": "phase unbalance limit", "limit": f"{watts} W"}
        case ClearCredit(register=register):
            names = {**dict(enumerate(RESOURCES)), ALL_REGISTERS: "all"}
            return {"kind": "clear credit", "register": names.get(register, str(register))}
        case ClearTamper():
            return {"kind": "clear tamper"}
        case MeterTest(control, maker_code, maker_digits):
            everything = control == (1 << 44 - 4 * maker_digits) - 1
            tests = "all" if everything else ", ".join(names_of_tests(control))
            return {
                "kind": "meter test",
                "tests": tests or f"none that is known (control {control:#x})",
                "maker": f"{maker_code:0{maker_digits}}",
            }
        case KeyChangeFirst(ken_high, krn, rollover, key_type):
            return {
                "kind": "key change, part 1",
                "new key revision": str(krn),
                "new key type": str(key_type),
                "rollover": "yes" if rollover else "no",
                "key expiry number, high 4 bits": str(ken_high),
            }
        case KeyChangeSecond(ken_low, ti):
            return {
                "kind": "key change, part 2",
                "new tariff index": f"{ti:02}",
                "key expiry number, low 4 bits": str(ken_low),
            }
        case KeyChangeThird(sgc_low):
            return {"kind": "key change, part 3", "supply group code, low 12 bits": str(sgc_low)}
        case KeyChangeFourth(sgc_high):
            return {"kind": "key change, part 4", "supply group code, high 12 bits": str(sgc_high)}

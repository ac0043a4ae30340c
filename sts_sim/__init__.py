"""STS tokens and a simulated keypad meter. No money, no database, and time is passed in."""

from sts_sim.amount import MAX_AMOUNT, carried_amount
from sts_sim.codec import decode, encode, parse_token
from sts_sim.digits import group_digits
from sts_sim.ea07 import SAMPLE_TABLES, Ea07Tables
from sts_sim.errors import (
    InvalidMeterNumber,
    InvalidMeterState,
    InvalidTables,
    KeyExpired,
    KeyNeeded,
    KeyUnchanged,
    MalformedToken,
    StsError,
    TidsExhausted,
    UnsupportedToken,
    WrongKey,
)
from sts_sim.key_change import key_change_tokens
from sts_sim.keys import (
    DECODER_KEY_BYTES,
    VENDING_KEY_BYTES,
    DecoderKey,
    KeyContext,
    check_context,
    derive_key,
    dkga04_message,
)
from sts_sim.messages import (
    ALL_REGISTERS,
    RESOURCES,
    ClearCredit,
    ClearTamper,
    Credit,
    KeyChangeFirst,
    KeyChangeFourth,
    KeyChangePart,
    KeyChangeSecond,
    KeyChangeThird,
    Message,
    MeterTest,
    PhaseUnbalanceLimit,
    PowerLimit,
    Resource,
)
from sts_sim.meter import Meter
from sts_sim.meter_number import parse_meter_number, with_check_digit
from sts_sim.meter_state import MeterSettings
from sts_sim.meter_tests import METER_TESTS
from sts_sim.readout import Display, Outcome, RegisterDisplay, Status
from sts_sim.supply import SupplyState
from sts_sim.tables_file import load_ea07_tables
from sts_sim.tid import BASE_YEARS, MAX_TID, next_tid, tid_at, tid_time
from sts_sim.wording import describe

__all__ = [
    "ALL_REGISTERS",
    "BASE_YEARS",
    "DECODER_KEY_BYTES",
    "MAX_AMOUNT",
    "MAX_TID",
    "METER_TESTS",
    "RESOURCES",
    "SAMPLE_TABLES",
    "VENDING_KEY_BYTES",
    "ClearCredit",
    "ClearTamper",
    "Credit",
    "DecoderKey",
    "Display",
    "Ea07Tables",
    "InvalidMeterNumber",
    "InvalidMeterState",
    "InvalidTables",
    "KeyChangeFirst",
    "KeyChangeFourth",
    "KeyChangePart",
    "KeyChangeSecond",
    "KeyChangeThird",
    "KeyContext",
    "KeyExpired",
    "KeyNeeded",
    "KeyUnchanged",
    "MalformedToken",
    "Message",
    "Meter",
    "MeterSettings",
    "MeterTest",
    "Outcome",
    "PhaseUnbalanceLimit",
    "PowerLimit",
    "RegisterDisplay",
    "Resource",
    "Status",
    "StsError",
    "SupplyState",
    "TidsExhausted",
    "UnsupportedToken",
    "WrongKey",
    "carried_amount",
    "check_context",
    "decode",
    "derive_key",
    "describe",
    "dkga04_message",
    "encode",
    "group_digits",
    "key_change_tokens",
    "load_ea07_tables",
    "next_tid",
    "parse_meter_number",
    "parse_token",
    "tid_at",
    "tid_time",
    "with_check_digit",
]

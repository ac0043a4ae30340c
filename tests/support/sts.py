"""A made-up meter, with its keys and tokens."""

from datetime import UTC, datetime

import sts_sim as sts

NOW = datetime(2026, 7, 1, 12, tzinfo=UTC)
VENDING_KEY = bytes(range(20))
CONTEXT = sts.KeyContext(sts.with_check_digit("0412345678"), "123457", 1, 1, 2014)
OLD_CONTEXT = CONTEXT._replace(base_year=1993, ea=7, dkga=2)
OTHER_TABLES = sts.Ea07Tables(
    sts.SAMPLE_TABLES.substitution_2,
    sts.SAMPLE_TABLES.substitution_1,
    sts.SAMPLE_TABLES.permutation[::-1],
)


def key_for(context, tables=None):
    return sts.derive_key(VENDING_KEY[: sts.VENDING_KEY_BYTES[context.dkga]], context, tables)


KEY = key_for(CONTEXT)


def new_meter(context=CONTEXT, tables=None, **options):
    key = key_for(context, tables)
    return sts.Meter(context.meter_number, key, context.base_year, sgc=context.sgc, **options)


def credit(tid, tenths, resource="electricity", key=KEY):
    return sts.encode(sts.Credit(resource, tid, tenths, 0), key)

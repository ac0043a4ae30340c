"""The set of tokens that gives a meter a new decoder key."""

from struct import unpack

from sts_sim.codec import encode
from sts_sim.errors import KeyUnchanged, StsError, check_range
from sts_sim.keys import DecoderKey, KeyContext, check_context
from sts_sim.messages import (
    KeyChangeFirst,
    KeyChangeFourth,
    KeyChangePart,
    KeyChangeSecond,
    KeyChangeThird,
)
from sts_sim.tid import BASE_YEARS


def key_change_tokens(
    old_key: DecoderKey, new_key: DecoderKey, new_context: KeyContext, *, ken: int, rollover: bool
) -> tuple[str, ...]:
    """Four tokens for EA11 or two for EA07, encrypted with the old key."""
    check_context(new_context)
    check_range("key expiry number", ken, 0, 255)
    if not old_key.ea == new_key.ea == new_context.ea or old_key.tables != new_key.tables:
        raise StsError(
            f"A key change cannot change a meter's cipher: choose a key for EA{old_key.ea:02} "
            "like its present one."
        )
    if rollover and new_key == old_key:
        raise KeyUnchanged(
            "This rollover would leave the meter's key as it is, so that spent tokens would "
            "load again: change the key revision too."
        )
    if rollover and new_context.base_year == BASE_YEARS[0]:
        raise StsError("A rollover moves to a later base year: choose a key for 2014 or 2035.")
    words = unpack(f">{len(new_key.secret) // 4}I", new_key.secret)
    parts: list[KeyChangePart] = [
        KeyChangeFirst(ken >> 4, new_context.krn, rollover, new_context.key_type, words[0]),
        KeyChangeSecond(ken & 0xF, new_context.ti, words[-1]),
    ]
    if new_key.ea == 11:
        sgc_high, sgc_low = divmod(int(new_context.sgc), 1 << 12)
        parts += KeyChangeThird(sgc_low, words[1]), KeyChangeFourth(sgc_high, words[2])
    return tuple(encode(part, old_key) for part in parts)

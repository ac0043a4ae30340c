"""The 16-bit amount field: a 2-bit decimal exponent and a 14-bit mantissa."""

from sts_sim.errors import check_range

_MANTISSAS = 1 << 14
_STEPS = (1, 10, 100, 1000)
# Each exponent's range starts where the one below it ends.
_STARTS = tuple(_MANTISSAS * (step - 1) // 9 for step in _STEPS)

MAX_AMOUNT = _STARTS[3] + (_MANTISSAS - 1) * _STEPS[3]


def amount_field(value: int) -> int:
    """The field for the step at or above `value`, so that rounding never shorts a customer."""
    check_range("amount in a token", value, 0, MAX_AMOUNT)
    if value < _MANTISSAS:
        return value
    exponent = 1 + (value >= _STARTS[2]) + (value >= _STARTS[3])
    mantissa = -((_STARTS[exponent] - value) // _STEPS[exponent])
    # A mantissa rounded up past its last value carries into the exponent, which is the next step.
    return exponent * _MANTISSAS + mantissa


def field_amount(field: int) -> int:
    """The tenths or watts that a field stands for."""
    exponent, mantissa = divmod(field, _MANTISSAS)
    return _STARTS[exponent] + mantissa * _STEPS[exponent]


def carried_amount(value: int) -> int:
    """What a meter receives when `value` is put in a token: the step at or above it."""
    return field_amount(amount_field(value))

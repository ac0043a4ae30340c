"""Tables for work on meters."""

from vending.domain.engineering import CreditTransfer, Fault, Replacement, Swap, UnconfirmedLimit
from vending.store.schema import index, table

unconfirmed_limits = table("unconfirmed_limits", UnconfirmedLimit, "state")
index(unconfirmed_limits.c.account)
index(unconfirmed_limits.c.meter_number)
faults = table("faults", Fault, "state")
index(faults.c.meter_number)
swaps = table("swaps", Swap, "journal")
index(swaps.c.account)
index(swaps.c.old_meter)
credit_transfers = table("credit_transfers", CreditTransfer, "journal")
index(credit_transfers.c.swap_id, unique=True)
replacements = table("replacements", Replacement, "journal")
index(replacements.c.token_id, unique=True)

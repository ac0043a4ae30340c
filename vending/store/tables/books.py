"""Tables for corrections."""

from vending.domain.corrections import Adjustment, Correction, Repricing
from vending.store.schema import index, table

corrections = table("corrections", Correction, "journal")
index(corrections.c.number, unique=True)
adjustments = table("adjustments", Adjustment, "journal")
index(adjustments.c.correction_number, adjustments.c.account)
index(adjustments.c.at_ms)
repricings = table("repricings", Repricing, "journal")
index(repricings.c.sale_id, repricings.c.correction_number, unique=True)

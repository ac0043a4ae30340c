"""Every refusal, by name. The service raises them, and the client raises them again.

They carry no behaviour and each one is public, so this module offers all of them.
"""
# ruff: noqa: F403

from vending.refusals.accounts import *
from vending.refusals.base import *
from vending.refusals.books import *
from vending.refusals.meters import *
from vending.refusals.sales import *
from vending.refusals.tariffs import *
from vending.refusals.vendors import *

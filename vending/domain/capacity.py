"""What a new size of supply does to an account."""

from contextlib import suppress
from datetime import date

from tariff_core import CapacityError, Tariff, tariff_for_capacity
from vending.domain.accounts import Account
from vending.domain.catalogue import Catalogue
from vending.refusals import CapacityNotOffered

MAX_AMPS = 10_000


def resized(account: Account, amps: int, catalogue: Catalogue, today: date) -> Account:
    """The account once that size counts, on the tariff that takes it."""
    if amps == account.amps:
        # It may be a size that no token could set anew, and is still the customer's to keep.
        return account
    account, tariffs = account._replace(amps=amps), catalogue.tariffs
    try:
        tariff = tariff_for_capacity(tariffs[account.tariff_id], account.supply, tariffs)
    except CapacityError as error:
        raise CapacityNotOffered(str(error)) from None
    if not _sells_alike(tariff, tariffs[account.tariff_id]):
        raise CapacityNotOffered(
            f"A supply of {amps} A belongs on tariff {tariff.id}, which does not sell "
            f"{tariffs[account.tariff_id].unit} by token: choose another size."
        )
    if tariff.id != account.tariff_id and tariff.version_on(today) is None:
        raise CapacityNotOffered(
            f"A supply of {amps} A belongs on tariff {tariff.id}, which has no version for "
            f"{today}: load one first."
        )
    return _with_planned_move(account._replace(tariff_id=tariff.id), catalogue)


def offered_amps(account: Account, catalogue: Catalogue, today: date) -> list[int]:
    capacity = catalogue.tariffs[account.tariff_id].capacity
    if capacity is None or not capacity.amps:
        return []
    names = (account.tariff_id, capacity.below, capacity.above)
    tariffs = [tariff for tariff in catalogue.tariffs.values() if tariff.id in names]
    offered = []
    for amps in sorted({a for t in tariffs if t.capacity for a in t.capacity.amps}):
        with suppress(CapacityNotOffered):
            offered.append(resized(account, amps, catalogue, today).amps)
    return offered


def _sells_alike(new: Tariff, old: Tariff) -> bool:
    return new.prepaid and new.unit == old.unit


def _with_planned_move(account: Account, catalogue: Catalogue) -> Account:
    """A move that was planned for the old size must not put the new one on a small tariff."""
    if account.next_tariff_id:
        tariffs = catalogue.tariffs
        with suppress(CapacityError):
            planned = tariff_for_capacity(tariffs[account.next_tariff_id], account.supply, tariffs)
            if planned.id != account.tariff_id and _sells_alike(
                planned, tariffs[account.tariff_id]
            ):
                return account._replace(next_tariff_id=planned.id)
    return account._replace(next_tariff_id=None, next_tariff_on=None)

"""The indigent register: who is on the indigent tariff from a date, and who drops off."""

from collections.abc import Collection
from datetime import date
from typing import Literal, NamedTuple

from tariff_core import Tariff
from vending.domain.accounts import Account, tariff_id_on, up_to_date
from vending.domain.catalogue import Catalogue
from vending.domain.imports import tariffs
from vending.domain.imports.plan import Change, DropOff, Missing, Plan, RowError, differences
from vending.domain.time import Moment

Category = Literal["indigent", "pensioner", "disabled", "backyard_dweller"]
_FIELDS = ("category", "tariff_id", "next_tariff_id", "next_tariff_on")


class RegisterRow(NamedTuple):
    row: int
    account: str
    category: Category | None
    tariff_id: str | None


class Registration(NamedTuple):
    """What the last register did with an account. With no category, it dropped off."""

    account: str
    from_on: date
    tariff_id: str
    category: str


class Register(NamedTuple):
    from_on: date
    tariff_id: str | None
    normal_tariff_id: str | None


class RegisterPlanner:
    def __init__(self, plan: Plan, register: Register, catalogue: Catalogue, now: Moment) -> None:
        self._plan, self._register, self._catalogue, self._now = plan, register, catalogue, now

    def enter(self, row: RegisterRow, old: Account, last: Registration | None) -> Tariff:
        """Put an account on the register, and say which tariff that is."""
        name, from_on = row.tariff_id or self._register.tariff_id, self._register.from_on
        if name is None:
            raise Missing("tariff", "unless the indigent tariff is given with --tariff")
        tariff = tariffs.find_tariff(self._catalogue.tariffs, name)
        entry = Registration(old.number, from_on, tariff.id, row.category or "indigent")
        if entry == last or self._is_superseded(row.row, last):
            self._plan.counts["unchanged"] += 1
            return tariff
        account = up_to_date(old, self._catalogue, self._now)
        if last and not last.category and account.next_tariff_on == last.from_on:
            account = _unplanned(account)
        # The same register, mended, must not bring back one whom a limit has since moved off.
        if last and last.category and last[:3] == entry[:3]:
            moved: Account | None = account
        else:
            moved = self._moved(row.row, account, tariff)
        changed = moved is not None and self._record(old, moved, last, entry, "registered_indigent")
        self._plan.counts[
            "unchanged" if not changed else "changed" if old.category else "added"
        ] += 1
        return tariff

    def drop(self, old: Account, last: Registration | None, indigent_ids: Collection[str]) -> None:
        """Take an account that the register leaves out off it, unless it is off already."""
        known, from_on = self._catalogue.tariffs, self._register.from_on
        if last and (last.from_on > from_on or (last.from_on == from_on and not last.category)):
            return
        # A register for electricity says nothing about water.
        if all(known[one].unit != known[old.tariff_id].unit for one in indigent_ids):
            return
        if last and last.category:
            indigent_ids = {*indigent_ids, last.tariff_id}
        account = up_to_date(old, self._catalogue, self._now)
        if account.next_tariff_id in indigent_ids:
            account = _unplanned(account)
        tariff_id = tariff_id_on(account, max(from_on, self._now.day))
        moved: Account | None = account
        if tariff_id in indigent_ids:
            tariff_id = self._normal_tariff_id(tariff_id)
            try:
                moved = self._moved(0, account, known[tariff_id])
            except RowError as error:
                raise RowError(None, f"Account {old.number} can't drop off. {error}") from None
        entry = Registration(old.number, from_on, tariff_id, "")
        if moved and self._record(old, moved, last, entry, "dropped_indigent"):
            self._plan.counts["dropped"] += 1
            self._plan.drop_offs.append(
                DropOff(old.number, old.name, old.category, account.tariff_id, tariff_id)
            )

    def _is_superseded(self, row: int, last: Registration | None) -> bool:
        if last is None or last.from_on <= self._register.from_on:
            return False
        # One that has not begun can still be brought forward.
        if last.from_on > self._now.day and last.category:
            return False
        message = f"The register from {last.from_on} is later, so the row is skipped."
        self._plan.note("later register", row, None, message)
        return True

    def _normal_tariff_id(self, tariff_id: str) -> str:
        policy = self._catalogue.policies.get(tariff_id)
        if normal_id := self._register.normal_tariff_id or (policy and policy.normal_tariff_id):
            return normal_id
        raise RowError(
            None,
            f"Accounts would drop off {tariff_id}; name their new tariff with --normal-tariff.",
        )

    def _moved(self, row: int, account: Account, tariff: Tariff) -> Account | None:
        """None if an earlier move is planned: an account holds only one."""
        day = max(self._register.from_on, self._now.day)
        if tariff_id_on(account, day) == tariff.id:
            return account
        tariffs.check_fit(tariff, account.supply, self._catalogue.tariffs[account.tariff_id].unit)
        if account.next_tariff_on and account.next_tariff_on < day:
            message = (
                f"Account {account.number} moves to {account.next_tariff_id} on "
                f"{account.next_tariff_on}; import the register again after that day."
            )
            self._plan.note("move planned", row, None, message)
            return None
        sizes = tariff.capacity.amps if tariff.capacity else ()
        if sizes and account.amps not in sizes:
            message = (
                f"Account {account.number} has a {account.amps} A supply, which {tariff.id} "
                "doesn't list; a technician can change it."
            )
            self._plan.note("size not listed", row, None, message)
        if day == self._now.day:
            return _unplanned(account)._replace(tariff_id=tariff.id)
        return account._replace(next_tariff_id=tariff.id, next_tariff_on=day)

    def _record(
        self,
        old: Account,
        new: Account,
        last: Registration | None,
        entry: Registration,
        action: str,
    ) -> bool:
        new = new._replace(category=entry.category)
        details = differences(up_to_date(old, self._catalogue, self._now), new, _FIELDS)
        if details or entry.category:
            self._plan.keep(last, entry)
        if details:
            self._plan.updated.append(new)
            self._plan.moved.add(old.number)
            details["from"] = entry.from_on
            self._plan.changes.append(Change(action, old.number, details))
        return bool(details)


def _unplanned(account: Account) -> Account:
    return account._replace(next_tariff_id=None, next_tariff_on=None)

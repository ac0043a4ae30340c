"""From a request for a correction to a plan that nothing later can alter."""

from calendar import monthrange
from datetime import date, tzinfo

from tariff_core import TariffError, parse_tariff
from vending.domain.catalogue import TariffFile
from vending.domain.repricing import Plan
from vending.domain.time import add_months, first_day, month_of
from vending.operations import wire
from vending.operations.customers import find_account
from vending.operations.tariffs.refusing import loaded_tariff
from vending.refusals import InvalidTariff
from vending.store.corrections import tariffs_sold
from vending.store.reader import Reader
from vending.v1 import books_pb2 as pb

DEFAULT_PERCENT = "20"


async def make_plan(db: Reader, asked: pb.Correction) -> pb.CorrectionPlan:
    settings, today = db.catalogue.settings, db.now.day
    if not (asked.account or asked.tariff_id):
        raise wire.invalid("account", "or tariff_id is needed: say whose sales to reprice")
    if asked.tampering and not asked.account:
        raise wire.invalid("tampering", "is for one account: name it")
    first = wire.day(asked.from_date, "from_date")
    last = min(wire.day(asked.to_date, "to_date"), today) if asked.to_date else today
    if first > last:
        raise wire.invalid("from_date", f"must not be after the last day, {last}")
    percent = asked.percent or DEFAULT_PERCENT
    if not wire.basis_points(percent, "percent"):
        raise wire.invalid("percent", "must be above 0, or the debt would never be recovered")

    months = settings.tamper_recovery_months if asked.tampering else settings.recovery_months
    plan = pb.CorrectionPlan(
        correction=asked,
        tariff_texts=await _right_texts(db, asked),
        refund_from_date=str(_months_before(today, settings.refund_months)),
        recovery_from_date=str(_months_before(today, months)),
        plan_time=wire.timestamp(db.now.ms),
        free_units_max_amps=settings.free_units_max_amps,
    )
    plan.correction.MergeFrom(
        pb.Correction(from_date=str(first), to_date=str(last), percent=percent)
    )
    return plan


def read_plan(message: pb.CorrectionPlan, zone: tzinfo) -> Plan:
    asked = message.correction
    return Plan(
        {tariff_id: parse_tariff(text) for tariff_id, text in message.tariff_texts.items()},
        asked.WhichOneof("prices") is not None,
        date.fromisoformat(asked.from_date),
        date.fromisoformat(asked.to_date),
        message.plan_time.ToMilliseconds(),
        date.fromisoformat(message.refund_from_date),
        date.fromisoformat(message.recovery_from_date),
        message.free_units_max_amps,
        zone,
    )


async def _right_texts(db: Reader, asked: pb.Correction) -> dict[str, str]:
    if asked.account:
        await find_account(db, asked.account)
    if asked.tariff_id:
        sold_on = [loaded_tariff(db.catalogue, asked.tariff_id).id]
    else:
        sold_on = await tariffs_sold(db, asked.account)
    match asked.WhichOneof("prices"):
        case "right_tariff_id":
            right_id = loaded_tariff(db.catalogue, asked.right_tariff_id).id
            (file,) = await db.find(TariffFile, [right_id])
            return dict.fromkeys(sold_on, file.text)
        case "right_tariff_text":
            try:
                parse_tariff(asked.right_tariff_text, "The right tariff")
            except TariffError as error:
                raise InvalidTariff(str(error)) from None
            return dict.fromkeys(sold_on, asked.right_tariff_text)
    return {file.id: file.text for file in await db.find(TariffFile, sold_on)}


def _months_before(day: date, months: int) -> date:
    start = first_day(add_months(month_of(day), -months))
    return start.replace(day=min(day.day, monthrange(start.year, start.month)[1]))

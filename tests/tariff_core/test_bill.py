from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from tariff_core import (
    BillError,
    CapacityError,
    Customer,
    Days,
    MissingInput,
    Reading,
    Readings,
    ReadingsError,
    Supply,
    find_tariff,
    parse_tariff,
    price_bill,
    whole_month,
)
from tests.support.readings import ZONE, readings, rows
from tests.support.tariffs import made_up, tariff_text, version_text

AUGUST = whole_month(date(2026, 8, 1))
MONDAY_NOON = datetime.fromisoformat("2026-08-03 12:00")
MONDAY_NIGHT = datetime.fromisoformat("2026-08-03 23:00")
BULK = Customer(notified_kva=Decimal(60))
HOME = Customer(Supply(60, 1))
FLAT = readings("2026-08")


def bill(name, use, customer=BULK, days=AUGUST, **keywords):
    return price_bill(find_tariff(name), days, use, customer, **keywords)


def lines(priced, kind):
    return [line for line in priced.lines if line.kind == kind]


def spikes(by_start, otherwise=1):
    return lambda start: by_start.get(start, otherwise)


def test_demand_is_kva_and_ignores_off_peak_hours():
    use = readings(
        "2026-08", kwh=spikes({MONDAY_NOON: 40, MONDAY_NIGHT: 90}), kvarh=spikes({MONDAY_NOON: 30})
    )
    assert lines(bill("bulk-lv", use), "demand")[0].quantity == 100


def test_reactive_energy_is_judged_half_hour_by_half_hour():
    # Over the month it is far under 30%, and the night's is not charged.
    use = readings("2026-08", kvarh=spikes({MONDAY_NOON: 5, MONDAY_NIGHT: 9}, otherwise=0))
    assert lines(bill("bulk-lv", use), "reactive")[0].quantity == Decimal("4.7")


@pytest.mark.parametrize(
    ("customer", "kva", "basis"),
    [
        (BULK, 60, "notified demand"),
        (BULK._replace(installed_kva=Decimal(70)), 70, "installed capacity"),
        (BULK._replace(supply=Supply(100, 3)), 69, "installed capacity"),
        (BULK._replace(earlier_demand_kva=Decimal(80)), 80, "earlier demand"),
        (Customer(notified_kva=Decimal(1)), 2, "this month's demand"),
    ],
)
def test_access_is_charged_on_the_highest_basis_and_names_it(customer, kva, basis):
    (line,) = lines(bill("bulk-lv", FLAT, customer), "access")
    assert (line.quantity, line.description) == (kva, f"Network access, on {basis}")


def test_a_high_demand_sets_access_for_twelve_months_and_no_longer():
    too_old, in_reach = (datetime.fromisoformat(f"2025-{day} 12:00") for day in ("08-29", "09-01"))
    earlier = [Reading(too_old, Decimal(500)), Reading(in_reach, Decimal(45))]
    priced = bill("bulk-lv", Readings([*earlier, *rows("2026-08")], ZONE))
    assert lines(priced, "access")[0].quantity == 90
    assert "missing in 11 of the 11 months" in priced.notices[0]
    assert "power factor is taken as 1" in priced.notices[1]


def test_feed_in_credit_wipes_out_the_energy_part_and_no_more():
    priced = bill("small-tou", readings("2026-08", export_kwh=lambda start: 5), HOME)
    assert "forfeited" in lines(priced, "feed_in")[-1].description
    assert priced.total_cents == 118_746  # (217.77 + 60 x 13.58) x 1.15


def test_export_on_a_tariff_without_feed_in_is_pointed_out():
    priced = bill("domestic-1ph", readings("2026-08", export_kwh=lambda start: 1), HOME)
    assert priced.total_cents == bill("domestic-1ph", FLAT, HOME).total_cents
    assert "earns nothing" in priced.notices[0]


@pytest.mark.parametrize(
    ("holidays", "peak_days"),
    [
        ('treat_as = "day_of_week"', 21),
        ('treat_as = "saturday"', 20),
        ('treat_as = "sunday", extra = [2026-08-12]', 19),
        ('treat_as = "sunday", country = "NA"', 20),  # Heroes' Day, and not Women's Day
    ],
)
def test_how_a_holiday_counts_is_the_tariffs_data(holidays, peak_days):
    tariff = made_up(
        "time_of_use = { peak = 3, standard = 2, off_peak = 1 }\n"
        'periods = { weekday = { peak = ["23:30-00:30"] }, saturday = {}, sunday = {} }\n'
        f"holidays = {{ {holidays} }}"
    )
    assert price_bill(tariff, AUGUST, FLAT).lines[0].quantity == 2 * peak_days


def test_availability_is_pro_rata_by_the_day():
    priced = bill("availability", None, days=Days(date(2026, 8, 22), date(2026, 8, 31)))
    assert priced.lines[0].amount_cents == 23_114  # 716.52 x 10 / 31


def test_a_fee_is_charged_only_when_asked_for():
    assert not lines(bill("small-tou", FLAT, HOME), "fee")
    priced = bill("small-tou", FLAT, HOME._replace(fees=("cogeneration-admin",)))
    assert [line.amount_cents for line in lines(priced, "fee")] == [4_108]


def test_a_customer_who_is_not_entitled_pays_for_the_free_units():
    priced = bill("indigent-20a", Decimal(100), Customer(free_units=False))
    assert priced.lines[0].amount_cents == 28_776


def test_prices_that_change_in_mid_month_apply_from_their_day_along_the_same_blocks():
    later = version_text("blocks = [{ up_to = 100, rate = 3 }, { rate = 5 }]", "2026-08-02")
    tariff = parse_tariff(tariff_text() + later)
    energy = lines(price_bill(tariff, AUGUST, FLAT), "energy")
    assert [(line.quantity, line.rate) for line in energy] == [(48, 2), (52, 3), (1388, 5)]
    with pytest.raises(MissingInput, match="before and from 2026-08-02"):
        price_bill(tariff, AUGUST, Decimal(1488))


@pytest.mark.parametrize(
    ("name", "use", "customer", "error", "words"),
    [
        ("small-tou", Decimal(5), HOME, MissingInput, "half-hour readings"),
        ("small-tou", FLAT, Customer(), MissingInput, "amps and phases"),
        ("small-tou", FLAT, Customer(Supply(80, 3)), CapacityError, "stops at 50 kVA"),
        ("small-tou", FLAT, HOME._replace(fees=("x",)), BillError, "choose from cogeneration"),
        ("bulk-lv", FLAT, Customer(), MissingInput, "notified kVA"),
        ("bulk-lv", FLAT, BULK._replace(metered_at_low_voltage=True), BillError, "no surcharge"),
        ("streetlights", FLAT, Customer(), MissingInput, "number of lights"),
        ("knysna-water", FLAT, Customer(), MissingInput, "total in kl"),
        ("lifeline-20a", None, Customer(), MissingInput, "the month's kWh"),
        ("lifeline-20a", Decimal(-1), Customer(), BillError, "can't be -1"),
        ("availability", Decimal(1), Customer(), BillError, "no price for units"),
        ("availability", FLAT, Customer(), BillError, "no price for units"),
    ],
)
def test_what_is_missing_or_does_not_fit_is_named(name, use, customer, error, words):
    with pytest.raises(error, match=words):
        bill(name, use, customer)


def test_every_duplicate_overlap_and_negative_reading_is_named():
    one = Decimal(1)
    faulty = [
        Reading(MONDAY_NOON, one, row=2),
        Reading(datetime(2026, 8, 3, 10, tzinfo=UTC), one, row=3),
        Reading(MONDAY_NOON + timedelta(minutes=15), one, row=4),
        Reading(MONDAY_NIGHT, one, export_kwh=-one, row=5),
    ]
    with pytest.raises(ReadingsError) as refusal:
        Readings(faulty, ZONE)
    duplicate, overlap, negative = refusal.value.problems
    assert duplicate.startswith("row 3: the reading at 2026-08-03 10:00 is a duplicate of row 2")
    assert overlap.startswith(
        "row 4: the reading at 2026-08-03 12:15 overlaps the half hour from 12:00"
    )
    assert negative.startswith("row 5: the reading at 2026-08-03 23:00 has a negative export_kwh")


def test_gaps_are_refused_or_if_allowed_named_on_the_bill():
    whole = rows("2026-08")
    use = Readings(whole[:2] + whole[5:-1], ZONE)
    with pytest.raises(ReadingsError) as refusal:
        bill("lifeline-20a", use)
    early, late = refusal.value.problems
    assert "2026-08-01 01:00 to 2026-08-01 02:30 (half hours missing: 3)" in early
    assert "2026-08-31 23:30 to 2026-09-01 00:00" in late
    priced = bill("commercial-20a", use, allow_gaps=True)
    assert (priced.lines[0].quantity, len(priced.notices)) == (1484, 2)


def test_a_month_with_no_readings_is_refused_even_if_gaps_are_allowed():
    with pytest.raises(ReadingsError, match="no readings for 2026-09"):
        bill("lifeline-20a", FLAT, days=whole_month(date(2026, 9, 1)), allow_gaps=True)


def test_the_hour_that_daylight_saving_repeats_is_billed_twice():
    first = datetime(2026, 10, 24, 23, tzinfo=UTC)
    long_day = [Reading(first + timedelta(minutes=30 * n), Decimal(1)) for n in range(50)]
    day = date(2026, 10, 25)
    use = Readings(long_day, ZoneInfo("Europe/London"))
    assert bill("commercial-20a", use, days=Days(day, day)).lines[0].quantity == 50

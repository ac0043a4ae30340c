from datetime import date
from decimal import Decimal

import pytest

from tariff_core import TariffError, draft_version, find_tariff_text, next_july, parse_tariff
from tests.support.tariffs import tariff_text

NEXT = date(2027, 7, 1)


def drafted(text, percent=8):
    return parse_tariff(draft_version(text, Decimal(percent), NEXT))


def test_a_rate_is_rounded_to_the_four_places_that_schedules_use():
    last_year = tariff_text("blocks = [{ up_to = 350, rate = 2.6645 }, { rate = 3.5012 }]")
    blocks = drafted(last_year).versions[-1].blocks
    assert [(block.up_to, str(block.rate)) for block in blocks] == [
        (350, "2.8777"),
        (None, "3.7813"),
    ]


def test_every_price_rises_and_nothing_else_does():
    *_, old, new = drafted(find_tariff_text("bulk-mv"), 100).versions
    assert new.starts_on == NEXT
    for price in (
        lambda version: version.fixed.basic[0].amount,
        lambda version: version.access.rate,
        lambda version: version.demand.rate,
        lambda version: version.reactive.rate,
        lambda version: version.fees[0].amount,
        lambda version: version.energy_in(7).time_of_use.peak,
        lambda version: version.energy_in(9).feed_in.off_peak,
    ):
        assert price(new) == 2 * price(old)
    assert (new.vat_percent, new.reactive.above_percent) == (15, 30)
    assert new.energy_in(7).periods == old.energy_in(7).periods


@pytest.mark.parametrize("name", ["small-tou", "commercial", "knysna-water", "centlec-indigent"])
def test_the_file_so_far_is_kept_to_the_letter(name):
    text = find_tariff_text(name)
    assert draft_version(text, Decimal(8), NEXT).startswith(text)


def test_a_draft_must_start_after_the_last_version():
    with pytest.raises(TariffError, match="start the draft later"):
        draft_version(tariff_text(), Decimal(8), date(2026, 7, 1))


def test_the_next_july_is_never_the_same_day():
    assert next_july(date(2027, 6, 30)) == next_july(date(2026, 7, 1)) == NEXT

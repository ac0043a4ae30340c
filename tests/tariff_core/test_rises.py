from datetime import date

import pytest

from tariff_core import parse_tariff
from tariff_core.rises import price_rises
from tests.support.tariffs import TWO_BLOCKS, tariff_text, version_text

WINTER = '\n[[version.season]]\nname = "winter"\nmonths = [7]\nblocks = [{ rate = 3 }]'


@pytest.mark.parametrize(
    ("body", "vat", "dearer"),
    [
        (TWO_BLOCKS, 15, False),
        (TWO_BLOCKS, 16, True),
        (TWO_BLOCKS.replace("rate = 4", "rate = 4.0001"), 15, True),
        (TWO_BLOCKS.replace("rate = 4", "rate = 3"), 15, False),
        (TWO_BLOCKS.replace("100", "90"), 15, True),
        (TWO_BLOCKS.replace("100", "110"), 15, False),
        (TWO_BLOCKS + '\nfixed = { collect = "billed", per_amp = 1 }', 15, True),
        (TWO_BLOCKS + WINTER, 15, True),
    ],
)
def test_a_version_is_a_rise_if_anything_costs_more(body, vat, dearer):
    tariff = parse_tariff(tariff_text() + version_text(body, "2027-01-01", vat))
    assert price_rises(tariff) == [date(2027, 1, 1)] * dearer

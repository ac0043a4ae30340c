"""Small made-up tariffs."""

from tariff_core import parse_tariff

TWO_BLOCKS = "blocks = [{ up_to = 100, rate = 2 }, { rate = 4 }]"


def version_text(body=TWO_BLOCKS, starts="2026-07-01", vat=15):
    return f"\n[[version]]\nfrom = {starts}\nvat_percent = {vat}\n{body}\n"


def tariff_text(body=TWO_BLOCKS, top="", starts="2026-07-01", vat=15, tariff_id="made-up"):
    return f'id = "{tariff_id}"\nname = "Made up"\n{top}\n' + version_text(body, starts, vat)


def made_up(*arguments, **keywords):
    """By default R2.30 a unit with VAT up to 100 units, and then R4.60."""
    return parse_tariff(tariff_text(*arguments, **keywords))

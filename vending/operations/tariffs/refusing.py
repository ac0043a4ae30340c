"""The engine's and the file reader's errors, as the service's refusals."""

from collections.abc import Iterator
from contextlib import contextmanager

from tariff_core import PricingError, ReadingsError, Tariff
from vending.domain.catalogue import Catalogue
from vending.refusals import CannotPrice, InvalidReadings, UnknownTariff
from vending.tabular import BadFile


def loaded_tariff(catalogue: Catalogue, tariff_id: str) -> Tariff:
    if tariff_id not in catalogue.tariffs:
        raise UnknownTariff(
            f"No tariff {tariff_id!r} is loaded: see `vending tariff list`.", tariff_id=tariff_id
        )
    return catalogue.tariffs[tariff_id]


@contextmanager
def pricing() -> Iterator[None]:
    try:
        yield
    except (BadFile, ReadingsError) as error:
        raise InvalidReadings(str(error)) from None
    except PricingError as error:
        raise CannotPrice(str(error)) from None

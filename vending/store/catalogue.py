"""Loading the site's configuration."""

from functools import lru_cache

from tariff_core import parse_tariff
from vending.domain.catalogue import (
    Campaign,
    Catalogue,
    Drought,
    Setting,
    Site,
    TariffFile,
    TariffPolicy,
    VendingKey,
)
from vending.domain.settings import Settings
from vending.store.reader import Connection

SITE_ID = 1

# Most changes of configuration leave the tariffs alone.
_parsed = lru_cache(maxsize=256)(parse_tariff)


async def load_catalogue(db: Connection, site: Site) -> Catalogue:
    droughts = await db.every(Drought)
    return Catalogue(
        site=site,
        settings=Settings.model_validate(dict(await db.every(Setting))),
        tariffs={file.id: _parsed(file.text) for file in await db.every(TariffFile)},
        keys={key.name: key for key in await db.every(VendingKey)},
        campaigns={c.from_key: c for c in await db.every(Campaign) if c.stopped_ms is None},
        droughts=tuple(sorted(droughts, key=lambda drought: drought.starts_on, reverse=True)),
        policies={policy.tariff_id: policy for policy in await db.every(TariffPolicy)},
    )

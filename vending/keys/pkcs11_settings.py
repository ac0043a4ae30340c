"""Where a PKCS#11 module is. Apart from its driver, because python-pkcs11 is optional."""

from pathlib import Path
from typing import NamedTuple

__all__ = ["Pkcs11Settings"]


class Pkcs11Settings(NamedTuple):
    module: Path
    token_label: str
    pin_file: Path

"""Who is calling."""

from typing import Literal, NamedTuple

Role = Literal["vendor", "technician", "administrator", "supervisor", "auditor"]


class Credential(NamedTuple):
    """A member of staff or a vendor's terminal, with its one current key."""

    id: str
    """A person's name, or `vendor/terminal`."""
    role: Role
    key_hash: bytes
    issued_ms: int
    issued_by: str
    vendor: str | None = None
    revoked_ms: int | None = None
    certificate: str | None = None
    """The fingerprint of the client certificate that must come with the key."""
    calls_per_second: int | None = None
    daily_limit_cents: int | None = None

    @property
    def scope(self) -> str:
        """Whose request ids these are. A vendor's terminals share theirs."""
        return self.id if self.vendor is None else vendor_scope(self.vendor)

    @property
    def name(self) -> str:
        return self.id.rpartition("/")[2]


def vendor_scope(vendor: str) -> str:
    # No name holds a slash, so this can't be a person's.
    return f"{vendor}/"


def terminal_id(vendor: str, terminal: str) -> str:
    return f"{vendor}/{terminal}"

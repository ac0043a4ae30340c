"""A site's folder: where its files are, and the settings of the nodes that run from it."""

import tomllib
from functools import cached_property
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from vending.errors import Problem
from vending.keys.files import read_secret_text

__all__ = ["DEFAULT_PORT", "NodeSettings", "SiteFolder"]

DEFAULT_PORT = 7411
Port = Annotated[int, Field(ge=0, le=65535)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class ModuleSettings(_Table):
    module: Path
    token_label: str
    pin_file: Path


class NodeSettings(_Table):
    """settings.toml. Paths are taken from the site's folder."""

    host: str = "127.0.0.1"
    port: Port = DEFAULT_PORT
    client_certificate_port: Port | None = None
    database: str | None = None
    master_key_file: Path = Path("master.key")
    ea07_tables: Path | None = None
    pkcs11: ModuleSettings | None = None


class SiteFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.settings_file = self.path / "settings.toml"
        self.sqlite_file = self.path / "vending.sqlite"
        self.tls = self.path / "tls"
        self.ca_file = self.tls / "ca.pem"
        self.audit_key_file = self.path / "audit.key"
        self.admin_key_file = self.path / "admin.key"
        self.counter_key_file = self.path / "counter.key"
        self.serving_file = self.path / "serving"
        """Holds the address of the node that is running, which may not be the settings'."""

    @cached_property
    def settings(self) -> NodeSettings:
        if not self.settings_file.exists():
            raise Problem(
                f"There is no site in {self.path}: "
                "make one with `vending init`, or name its folder with --data."
            )
        try:
            text = read_secret_text(self.settings_file, "settings file")
            return NodeSettings.model_validate(tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            raise Problem(f"{self.settings_file} is not valid TOML: {error}.") from None
        except ValidationError as error:
            raise Problem(f"Mend {self.settings_file}: {faults_in(error)}.") from None

    @property
    def database_url(self) -> str:
        return self.settings.database or sqlite_url(self.sqlite_file)

    @property
    def master_key_file(self) -> Path:
        return self.path / self.settings.master_key_file

    def address(self, port: int) -> str:
        """Where a client on this machine finds a node that listens on `port`."""
        host = self.settings.host
        return host_and_port({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)

    def nodes(self) -> list[str]:
        configured = self.address(self.settings.port)
        try:
            running = self.serving_file.read_text().split()
        except (OSError, UnicodeDecodeError):
            running = []
        return list(dict.fromkeys([*running, configured]))


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def sqlite_url(path: Path) -> str:
    # Only the characters that mean something in a URL, so that the path stays readable.
    return "sqlite:///" + str(path).replace("%", "%25").replace("?", "%3F")


def faults_in(error: ValidationError) -> str:
    """Pydantic's findings as one clause each. They never repeat a value, which may be secret."""
    clauses = []
    for fault in error.errors():
        place = ".".join(map(str, fault["loc"]))
        text = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            text = "there is no such setting"
        clauses.append(f"{place[:60]}: {text[:1].lower()}{text[1:]}".removeprefix(": "))
    return "; ".join(clauses)

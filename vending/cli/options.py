"""The options that every command takes, before or after its name."""

import os
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer


def _from_environment(name: str) -> Any:
    return field(default_factory=lambda: os.environ.get(name) or None)


@dataclass
class Options:
    data: Path = field(default_factory=lambda: Path(os.environ.get("VENDING_DATA") or "site"))
    json: bool = False
    api_key: str | None = _from_environment("VENDING_API_KEY")
    server: str | None = _from_environment("VENDING_SERVER")
    ca: str | None = _from_environment("VENDING_CA")
    client_certificate: str | None = _from_environment("VENDING_CLIENT_CERTIFICATE")


current: ContextVar[Options] = ContextVar("options")


def options() -> Options:
    return current.get()


def _remember(param: typer.CallbackParam, value: Any) -> None:
    if value:
        setattr(options(), str(param.name), value)


def _option(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(
        flag,
        metavar=metavar,
        help=text,
        callback=_remember,
        expose_value=False,
        show_default=False,
        rich_help_panel="Common options",
    )


def _declare(
    data: Annotated[
        Path | None, _option("--data", "DIR", "The site's folder: VENDING_DATA, or ./site.")
    ] = None,
    json: Annotated[bool, _option("--json", None, "Print one JSON document.")] = False,
    api_key: Annotated[
        str | None,
        _option("--api-key", "KEY", "Who calls: VENDING_API_KEY, or the first administrator."),
    ] = None,
    server: Annotated[
        str | None,
        _option("--server", "HOST:PORT", "Nodes, with commas: VENDING_SERVER, or the site's."),
    ] = None,
    ca: Annotated[
        str | None, _option("--ca", "FILE", "The CA to trust: VENDING_CA, or the site's.")
    ] = None,
    client_certificate: Annotated[
        str | None,
        _option("--client-certificate", "FILE", "For a key that is tied to a certificate."),
    ] = None,
) -> None:
    """Only its signature is used."""


def common_parameters() -> list[Any]:
    app = typer.Typer(add_completion=False)
    app.command()(_declare)
    return list(typer.main.get_command(app).params)

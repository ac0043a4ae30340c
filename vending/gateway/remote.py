"""Calling a provider over HTTP."""

import asyncio
import ssl
from typing import Any

import httpx

from vending.errors import Problem, WrongCall
from vending.hosting import is_loopback

_TIMEOUT_SECONDS = 20


class Remote:
    """One URL. Redirects are not followed, and no error quotes the URL: both could leak a key."""

    def __init__(self, name: str, url: str, setting: str) -> None:
        try:
            self._url = httpx.URL(url)
        except httpx.InvalidURL:
            self._url = httpx.URL()
        local = is_loopback(self._url.host)
        if not self._url.host or self._url.scheme not in ("https", "http" if local else "https"):
            raise WrongCall(f"{setting} must be an https:// URL, or an http:// one on loopback.")
        self._name = name
        # Loading the authorities is slow, so plain HTTP gets a context that trusts none.
        verify = self._url.scheme == "https" or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._http = httpx.AsyncClient(verify=verify, timeout=None, trust_env=not local)

    async def post(self, **request: Any) -> httpx.Response:
        try:
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                return await self._http.post(self._url, **request)
        except (httpx.HTTPError, TimeoutError) as error:
            raise Problem(f"{self._name} did not answer ({type(error).__name__}).") from None

    async def close(self) -> None:
        await self._http.aclose()

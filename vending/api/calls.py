"""The way in for every call: authenticate, check the role, parse, run, and log."""

import logging
from collections.abc import AsyncIterator
from contextlib import aclosing
from time import perf_counter
from typing import Any, NoReturn

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

from vending.api.limits import check_strings
from vending.api.methods import roles_for
from vending.api.statuses import as_refusal, as_status
from vending.domain.access import Credential
from vending.keys.certificates import fingerprint
from vending.operations.registry import Operation
from vending.operations.service import Service
from vending.refusals import InvalidApiKey, InvalidRequest, NotPermitted

log = logging.getLogger(__name__)
Context = Any  # grpc.aio's real context class is private


class Endpoint:
    def __init__(self, service: Service, method: MethodDescriptor, operation: Operation) -> None:
        self._service = service
        self._method = method
        self._operation = operation
        self._name = method.name
        self._roles = roles_for(method)
        self._request_type = GetMessageClass(method.input_type)

    def handler(self) -> "grpc.RpcMethodHandler[Any, Any]":
        """It takes bytes, so that nothing is parsed for a caller who has no key."""
        if not self._method.server_streaming:
            return grpc.unary_unary_rpc_method_handler(self._answer)
        if self._method.client_streaming:
            return grpc.stream_stream_rpc_method_handler(self._stream)
        return grpc.unary_stream_rpc_method_handler(self._stream)

    async def _answer(self, data: bytes, context: Context) -> bytes:
        started = perf_counter()
        fields: dict[str, object] = {"method": self._name}
        try:
            caller = await self._admit(context, fields)
            response = await self._operation(self._service, caller, self._parse(data, fields))
            answer: bytes = response.SerializeToString()
        except Exception as error:
            await self._refuse(context, error, fields, started)
        self._log(fields, "OK", started)
        return answer

    async def _stream(self, data: Any, context: Context) -> AsyncIterator[bytes]:
        started = perf_counter()
        fields: dict[str, object] = {"method": self._name}
        try:
            caller = await self._admit(context, fields)
            request: Message | AsyncIterator[Message]
            if self._method.client_streaming:
                request = (self._parse(part, fields) async for part in data)
            else:
                request = self._parse(data, fields)
            async with aclosing(self._operation(self._service, caller, request)) as responses:
                async for response in responses:
                    yield response.SerializeToString()
        except Exception as error:
            await self._refuse(context, error, fields, started)
        self._log(fields, "OK", started)

    async def _admit(self, context: Context, fields: dict[str, object]) -> Credential:
        caller = await self._service.credentials.holder(_api_key(context))
        fields["caller"] = caller.id
        if caller.certificate and caller.certificate != _certificate(context):
            raise InvalidApiKey(
                "This API key works only with its client certificate: "
                "present it, on the port for client certificates."
            )
        if caller.role not in self._roles:
            raise NotPermitted(
                f"{self._name} is not for the {caller.role} role: "
                f"use the key of this role: {' or '.join(sorted(self._roles))}.",
                role=caller.role,
            )
        self._service.throttle.count_call(caller)
        return caller

    def _parse(self, data: bytes, fields: dict[str, object]) -> Message:
        try:
            request = self._request_type.FromString(data)
        except DecodeError:
            raise InvalidRequest(
                f"The request is not a {self._method.input_type.name}: build it from the protos."
            ) from None
        check_strings(request)
        if request_id := getattr(request, "request_id", None):
            fields["request_id"] = request_id
        return request

    async def _refuse(
        self, context: Context, error: Exception, fields: dict[str, object], started: float
    ) -> NoReturn:
        refusal = as_refusal(error, fields)
        self._log(fields, refusal.reason, started)
        await context.abort(*as_status(refusal))
        raise AssertionError("abort always raises")

    def _log(self, fields: dict[str, object], outcome: str, started: float) -> None:
        fields["outcome"], fields["duration_ms"] = (
            outcome,
            round((perf_counter() - started) * 1e3, 1),
        )
        log.info("call", extra={"fields": fields})


def _api_key(context: Context) -> str:
    for name, value in context.invocation_metadata():
        if name == "authorization":
            scheme, _, key = value.partition(" ")
            if scheme.lower() == "bearer":
                return str(key).strip()
    raise InvalidApiKey("The call has no API key: send `authorization: Bearer <api key>`.")


def _certificate(context: Context) -> str | None:
    presented = context.auth_context().get("x509_pem_cert")
    return fingerprint(presented[0]) if presented else None

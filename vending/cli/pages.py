"""Whole lists from paged calls."""

from collections.abc import Callable
from typing import Any, TypeVar

from google.protobuf.message import Message

M = TypeVar("M", bound=Message)


def every_page(call: Callable[[Any], M], request: Any) -> M:
    """One response with the items of every page. Only for lists that are known to be short."""
    whole: Any = call(request)
    while whole.next_page_token:
        request.page_token, whole.next_page_token = whole.next_page_token, ""
        whole.MergeFrom(call(request))
    response: M = whole
    return response

"""A USSD step, in Africa's Talking's convention: all the replies so far in, one screen out.

Each answer is stored with the session's state. So any process can take the next step, and a step
that is sent twice gets the first answer, even if prices have moved.
"""

import asyncio
import hashlib
import json
import logging
import unicodedata

from vending.errors import Problem
from vending.gateway.menus import Shop, Visit
from vending.gateway.orders import USSD_PREFIX
from vending.gateway.screens import Screen
from vending.gateway.store.phones import Profile, Step

log = logging.getLogger(__name__)

MAX_REPLIES = 60
MAX_TEXT_CHARACTERS = 1000
_ANSWER_SECONDS = 8
"""Networks drop a session that is kept waiting much longer."""


async def answer(shop: Shop, session_id: str, phone: str, network_code: str, text: str) -> str:
    visit = Visit(shop, phone, network_code, Profile("", [], {}, 0), [])
    try:
        async with asyncio.timeout(_ANSWER_SECONDS):
            return await _step(visit, _digest(phone, session_id), text)
    except Exception as error:
        expected = isinstance(error, Problem | TimeoutError)
        log.warning("A USSD step failed: %r", error, exc_info=not expected)
        # Not stored, so that the same step can succeed when it is sent again.
        return f"END {visit.words('unavailable')}"


async def _step(visit: Visit, session: str, text: str) -> str:
    phones = visit.shop.phones
    too_long = len(text) > MAX_TEXT_CHARACTERS or text.count("*") >= MAX_REPLIES
    path = f"{_ascii(text[:MAX_TEXT_CHARACTERS])}*" if text else ""
    if before := await phones.latest_step(session, path):
        if before.path == path and not too_long:
            return before.answer
        profile, screens = json.loads(before.state)
        visit.profile, visit.screens = Profile(*profile), [Screen(*each) for each in screens]
    else:
        visit.profile = await phones.profile(visit.phone)
        visit.go_home()
    if too_long:
        return f"END {visit.words('too_long')}"

    done, notice = before.path if before else "", ""
    for count, reply in enumerate(path.removeprefix(done).split("*")[:-1]):
        # Typing ahead, or a stray `*`, stops at a mistake, and confirms nothing that wasn't seen.
        if count and (notice or visit.screens[-1].asks in ("pay", "claim", "key_change")):
            break
        done += f"{reply}*"
        notice = await visit.take(reply.strip(), USSD_PREFIX + _digest(session, done))
    state = json.dumps([visit.profile, visit.screens])
    return await phones.keep_step(session, Step(path, visit.screens[-1].answer(notice), state))


def _ascii(text: str) -> str:
    return "".join(c if " " <= c <= "~" else str(unicodedata.decimal(c, "?")) for c in text)


def _digest(*parts: str) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]

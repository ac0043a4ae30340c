"""Signing in with an API key, and out again."""

import re

from starlette.responses import RedirectResponse, Response

from vending.console.routing import Pages
from vending.console.visit import Visit, go_to
from vending.errors import Problem, WrongCall
from vending.refusals import InvalidApiKey, RateLimited, TryAgain
from vending.v1.admin_pb2 import WhoAmIRequest

pages = Pages()

_FIRST_PAGES = {
    "/till": "SalesService.Purchase",
    "/today": "BooksService.RunReport",
    "/meters": "EngineeringService.FindMeters",
}
_OWN_PAGE = re.compile(r"(/[a-z][a-z.-]*)+(\?[\w%+=&.~-]*)?", re.ASCII)
_LONGEST_KEY = 200


@pages.page("/", needs=None)
async def home(visit: Visit) -> Response:
    return go_to(next((to for to, needs in _FIRST_PAGES.items() if visit.may(needs)), "/sign-in"))


@pages.page("/sign-in", needs=None)
async def door(visit: Visit) -> Response:
    return visit.render("sign_in")


@pages.action("/sign-in", needs=None, on=door)
async def sign_in(visit: Visit) -> Response:
    console, api_key = visit.console, _api_key(visit)
    address = visit.request.client.host if visit.request.client else ""
    if seconds := console.attempts.begin(address):
        raise RateLimited(f"Too many wrong keys were tried: wait {seconds} seconds, and try again.")
    try:
        client = console.client.with_key(api_key[:_LONGEST_KEY])
        who = await client.admin.WhoAmI(WhoAmIRequest())
    except InvalidApiKey as refusal:
        raise Problem(str(refusal)) from None
    except TryAgain:
        console.attempts.forgive(address)
        raise
    console.attempts.forgive(address)
    console.sessions.end(visit.signed_in)
    then = visit.text("then")
    response = RedirectResponse(then if _OWN_PAGE.fullmatch(then) else "/", 303)
    visit.set_cookie(response, "session", console.sessions.start(client, who).name)
    return response


@pages.action("/sign-out", needs=None, on=door)
async def sign_out(visit: Visit) -> Response:
    visit.console.sessions.end(visit.signed_in)
    response = go_to("/sign-in")
    visit.set_cookie(response, "session", "")
    return response


def _api_key(visit: Visit) -> str:
    people = visit.console.bench.demo.people if visit.console.bench else ()
    keys = {person.label: person.api_key for person in people}
    if api_key := keys.get(visit.text("person")) or visit.text("api_key"):
        return api_key
    raise WrongCall("No key was given: paste the API key that your administrator gave you.")

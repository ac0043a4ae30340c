"""Sending an SMS through Africa's Talking, as its Python SDK 2.0 does."""

from vending.errors import Problem
from vending.gateway.outbox import Undeliverable
from vending.gateway.remote import Remote

_ACCEPTED = {100, 101, 102}
# Every other code, such as an empty balance or an unregistered sender, can be mended.
_FINAL = {
    403: "the number is invalid",
    404: "the number can't take an SMS",
    406: "the customer has opted out",
    409: "the customer is on a do-not-disturb list",
}


def sms_url(username: str) -> str:
    host = "api.sandbox.africastalking.com" if username == "sandbox" else "api.africastalking.com"
    return f"https://{host}/version1/messaging"


class AfricasTalking:
    def __init__(self, remote: Remote, username: str, api_key: str, sender: str) -> None:
        self._remote = remote
        self._headers = {"apiKey": api_key, "Accept": "application/json"}
        self._form = {"username": username, "bulkSMSMode": "1"} | (
            {"from": sender} if sender else {}
        )

    async def send(self, phone: str, text: str) -> None:
        form = {**self._form, "to": phone, "message": text}
        response = await self._remote.post(data=form, headers=self._headers)
        if not response.is_success:
            mend = ": check the username and API key" if response.status_code == 401 else ""
            raise Problem(f"Africa's Talking answered HTTP {response.status_code}{mend}.")
        # A refused message has HTTP 201 too, and with a bad sender it has no recipient at all.
        try:
            code = int(response.json()["SMSMessageData"]["Recipients"][0]["statusCode"])
        except (ValueError, LookupError, TypeError):
            raise Problem("Africa's Talking named no recipient: check the sender id.") from None
        if code in _FINAL:
            raise Undeliverable(f"Africa's Talking says that {_FINAL[code]}.")
        if code not in _ACCEPTED:
            raise Problem(f"Africa's Talking gave status {code}: check the account's dashboard.")

"""`vending`, killed with SIGKILL where DIE_AT says, such as `before Orders._reverse`."""

import os
import signal
import sys

from vending.cli.main import main
from vending.gateway.africas_talking import AfricasTalking
from vending.gateway.orders import Orders

when, place = os.environ["DIE_AT"].split()
owner_name, method = place.split(".")
owner = {"Orders": Orders, "AfricasTalking": AfricasTalking}[owner_name]
original = getattr(owner, method)


async def dying(*arguments):
    if when == "after":
        await original(*arguments)
    os.kill(os.getpid(), signal.SIGKILL)


setattr(owner, method, dying)
sys.exit(main())

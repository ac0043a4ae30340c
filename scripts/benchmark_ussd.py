"""A USSD step against a meter look-up over gRPC. It exits 1 unless the ratio is under 5.

The node and the gateway are real processes, and one caller takes turns between them. The steps are
those of a customer who asks what an amount buys. The slowest kind of step is the one that counts.
"""

import json
import os
import secrets
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import uvloop
from sales_site import make_site, meter_number, node

from vending.client import Client
from vending.v1.sales_pb2 import LookUpMeterRequest

LIMIT = 5
METERS = 2000
SESSIONS = 500
WARM_UP = 50


@contextmanager
def _gateway(path: Path, address: str, api_key: str, secret: str) -> Iterator[HTTPConnection]:
    command = ["gateway", "--data", str(path), "--server", address, "--port", "0", "--json"]
    environment = {name: v for name, v in os.environ.items() if not name.startswith("VENDING_")}
    environment |= {"VENDING_API_KEY": api_key, "VENDING_USSD_SECRET": secret}
    with subprocess.Popen(
        [sys.executable, "-m", "vending", *command], env=environment, stdout=subprocess.PIPE
    ) as process:
        try:
            assert process.stdout
            said = b""
            while not said.endswith(b"}\n"):
                said += process.stdout.readline() or sys.exit("The gateway did not start.")
            with closing(HTTPConnection(urlsplit(json.loads(said)["url"]).netloc)) as connection:
                yield connection
        finally:
            process.terminate()


def _step(connection: HTTPConnection, secret: str, serial: int, text: str) -> str:
    form = {"sessionId": serial, "phoneNumber": f"+2782{serial:07}", "text": text}
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    connection.request("POST", f"/ussd/{secret}", urlencode(form).encode(), headers)
    return connection.getresponse().read().decode()


def measure(sessions: int = SESSIONS) -> dict[str, float]:
    """Median milliseconds for the look-up and for each kind of step, and the slowest's ratio."""
    secret, seconds = secrets.token_hex(32), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "site"
        uvloop.run(make_site(path, METERS, sales=0))
        with node(path) as running:
            api_key = running.folder.counter_key_file.read_text().strip()
            with (
                _gateway(path, running.address, api_key, secret) as connection,
                Client(running.address, api_key, ca=running.folder.ca_file) as client,
            ):
                for serial in range(WARM_UP + sessions):
                    number = meter_number(serial % METERS)
                    start = time.perf_counter()
                    client.sales.LookUpMeter(LookUpMeterRequest(meter_number=number))
                    seconds["look_up"].append(time.perf_counter() - start)
                    for name, text, expected in (
                        ("first_step", "", "Last tokens"),
                        ("menu_step", "4", "meter number"),
                        ("meter_step", f"4*{number}", "Type the amount"),
                        ("amount_step", f"4*{number}*2000", "You get"),
                    ):
                        start = time.perf_counter()
                        screen = _step(connection, secret, serial, text)
                        seconds[name].append(time.perf_counter() - start)
                        if expected not in screen:
                            sys.exit(f"The {name} went wrong: {screen}")
    medians = {f"{name}_ms": statistics.median(s[WARM_UP:]) * 1000 for name, s in seconds.items()}
    slowest = max(ms for name, ms in medians.items() if name != "look_up_ms")
    return {**medians, "slowest_step_ratio": slowest / medians["look_up_ms"]}


def main() -> int:
    figures = measure()
    for name, value in figures.items():
        print(f"{name:20}{value:7.2f}")
    return 0 if figures["slowest_step_ratio"] < LIMIT else 1


if __name__ == "__main__":
    sys.exit(main())

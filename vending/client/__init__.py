"""The Python client.

    with Client("localhost:7411", api_key, ca=Path("site/tls/ca.pem")) as client:
        request = PurchaseRequest(meter_number="01234567890", amount_cents=20000)
        receipt = client.sales.Purchase(request).receipt

A request with no `request_id` is given one. A call that gets no final answer is sent again with
the same id, to each node in turn. Refusals are raised as the classes of `vending.refusals`.
"""

from vending.client.clients import AsyncClient, Client
from vending.client.imports import import_file, import_file_async

__all__ = ["AsyncClient", "Client", "import_file", "import_file_async"]

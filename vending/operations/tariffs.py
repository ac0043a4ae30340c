"""Loading tariffs."""

from tariff_core import TariffError, parse_tariff
from vending.domain.catalogue import TariffFile
from vending.operations.act import Act
from vending.operations.registry import change
from vending.refusals import InvalidRequest
from vending.v1 import tariffs_pb2 as pb


@change(exclusive=True)
async def load_tariffs(act: Act, request: pb.LoadTariffsRequest) -> pb.LoadTariffsResponse:
    response = pb.LoadTariffsResponse()
    for file in request.files:
        try:
            tariff = parse_tariff(file.text, file.name)
        except TariffError as error:
            raise InvalidRequest(str(error)) from None
        await act.tx.put(TariffFile(tariff.id, file.text, act.tx.now.ms, act.caller.id))
        act.record("tariff_loaded", tariff.id, text=file.text)
        response.tariff_ids.append(tariff.id)
    return response

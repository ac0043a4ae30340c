"""A technician's calls, and a meter to type their tokens into."""

import sts_sim
from tests.support.site import SGC, VENDING_KEY
from vending.v1 import engineering_pb2 as pb
from vending.v1.approvals_pb2 import ApproveRequest

NEXT_KEY = bytes(range(21, 41))
DES_KEY = bytes(range(1, 9))
SPARE = sts_sim.with_check_digit("0799999991")
OTHER_SPARE = sts_sim.with_check_digit("0799999992")


def call(client, method, **fields):
    return getattr(client.engineering, method)(getattr(pb, f"{method}Request")(**fields))


def work(site, method, number, **fields):
    return call(site.technician, method, meter_number=number, **fields)


def approve(site, response):
    request = ApproveRequest(approval_id=response.approval.approval_id)
    return site.supervisor.approvals.Approve(request).approval


def typed(site, meter, tokens):
    """The meter's answer to each token."""
    return [meter.enter(token.digits, site.clock.now).status for token in tokens]


def from_the_store(number, secret=VENDING_KEY, ti=1, krn=1, base_year=2014, ea=11, dkga=4):
    """A meter that the site may not know yet."""
    context = sts_sim.KeyContext(number, SGC, ti, krn, base_year, ea, dkga)
    key = sts_sim.derive_key(secret, context)
    return sts_sim.Meter(number, key, base_year, sgc=SGC, ti=ti, krn=krn)

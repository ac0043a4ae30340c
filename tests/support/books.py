"""Helpers for tests of the books."""

from tests.support.site import run
from vending.store.audit import verify


def findings(site):
    """What an audit of the site finds: nothing, if all is well."""
    return run(verify(site.node.service.database)).findings

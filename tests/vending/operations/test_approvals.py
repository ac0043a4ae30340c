import pytest

from vending import refusals
from vending.domain.access import Credential
from vending.keys.api_keys import hash_api_key
from vending.v1 import approvals_pb2 as pb
from vending.v1.engineering_pb2 import IssueFreeCreditRequest


def ask(site, client):
    request = IssueFreeCreditRequest(meter_number=site.add_meter(), units="10", reason="A fault")
    return client.engineering.IssueFreeCredit(request).approval.approval_id


def approve(client, approval_id):
    return client.approvals.Approve(pb.ApproveRequest(approval_id=approval_id)).approval


def get(client, approval_id):
    return client.approvals.GetApproval(pb.GetApprovalRequest(approval_id=approval_id)).approval


def test_nobody_approves_their_own_request_and_it_is_decided_once(site):
    approval_id = ask(site, site.admin)

    with pytest.raises(refusals.SecondPersonNeeded):
        approve(site.admin, approval_id)
    assert [token.units for token in approve(site.supervisor, approval_id).tokens] == ["10.0"]
    with pytest.raises(refusals.AlreadyDecided, match="approved by supervisor"):
        approve(site.supervisor, approval_id)


def test_only_the_two_people_see_the_tokens(site):
    approval_id = ask(site, site.technician)
    approve(site.supervisor, approval_id)
    site.put(Credential("other", "technician", hash_api_key("other"), 0, "admin"))

    readers = site.technician, site.supervisor, site.admin, site.auditor
    assert [len(get(reader, approval_id).tokens) for reader in readers] == [1, 1, 0, 0]
    with pytest.raises(refusals.NotFound):
        get(site.admin.with_key("other"), approval_id)


def test_a_declined_request_issues_nothing_and_leaves_the_list(site, cli):
    declined, waiting = ask(site, site.technician), ask(site, site.technician)

    assert "Declined by admin (No)" in cli("approval", "decline", declined, "--reason", "No").out

    with pytest.raises(refusals.AlreadyDecided):
        approve(site.supervisor, declined)
    for options, listed in [([], [waiting]), (["--all"], [waiting, declined])]:
        approvals = cli("approval", "list", "--json", *options).json["approvals"]
        assert [approval["approval_id"] for approval in approvals] == listed
    assert "10.0 units" in cli("approval", "approve", waiting).out


def test_a_request_dies_with_its_proposers_key(sqlite_site, cli):
    approval_id = ask(sqlite_site, sqlite_site.technician)
    cli("staff", "revoke", "technician")

    with pytest.raises(refusals.NotPermitted, match="revoked"):
        approve(sqlite_site.supervisor, approval_id)

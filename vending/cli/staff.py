"""`vending staff`."""

from typing import Annotated, Literal

import typer

from vending.cli.connect import RequestId, connect, every_page
from vending.cli.output import show, table
from vending.v1 import admin_pb2 as pb
from vending.v1.access_pb2 import Role

app = typer.Typer()
staff = typer.Typer()
app.add_typer(staff, name="staff")

Name = Annotated[str, typer.Argument(metavar="NAME")]
StaffRole = Literal["technician", "supervisor", "auditor", "administrator"]


@staff.command()
def add(
    name: Name,
    role: Annotated[StaffRole, typer.Option(help="What they may do.")],
    request_id: RequestId = "",
) -> None:
    """Add a person, and print their key once."""
    number = Role.Value(f"ROLE_{role.upper()}")
    request = pb.AddStaffRequest(request_id=request_id, name=name, role=number)
    with connect() as client:
        _show_key(client.admin.AddStaff(request))


@staff.command("list")
def list_staff() -> None:
    """List the utility's people."""
    with connect() as client:
        response = every_page(client.admin.ListStaff, pb.ListStaffRequest())
    rows = [
        (m.name, _role(m), m.issued_by, "revoked" if m.revoked else "") for m in response.members
    ]
    show(response, table(["Name", "Role", "Key issued by", ""], rows))


@staff.command()
def rotate(name: Name, request_id: RequestId = "") -> None:
    """Give a person a new key, and stop the old one."""
    request = pb.RotateStaffKeyRequest(request_id=request_id, name=name)
    with connect() as client:
        _show_key(client.admin.RotateStaffKey(request))


@staff.command()
def revoke(name: Name, request_id: RequestId = "") -> None:
    """Stop a person's key."""
    with connect() as client:
        response = client.admin.RevokeStaff(pb.RevokeStaffRequest(request_id=request_id, name=name))
    show(response, f"The key of {response.member.name} no longer works.")


def _show_key(response: pb.AddStaffResponse | pb.RotateStaffKeyResponse) -> None:
    member = response.member
    key = f"api_key: {response.api_key}\nIt is shown only this once."
    lost = "The key was shown with the first answer. If it is lost: vending staff rotate"
    show(response, f"{member.name}, {_role(member)}\n{key if response.api_key else lost}")


def _role(member: pb.StaffMember) -> str:
    return Role.Name(member.role).removeprefix("ROLE_").lower()

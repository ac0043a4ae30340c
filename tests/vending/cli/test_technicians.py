"""The technician's commands, beyond what their page of the manual shows."""

import json
import subprocess
import sys

import sts_sim as sts
from tests.support.manual import VARYING
from tests.support.sts import CONTEXT, VENDING_KEY, credit

OFFLINE = ("--meter", CONTEXT.meter_number, "--sgc", CONTEXT.sgc)


def test_json_lists_the_tokens_in_the_order_to_type_them(sqlite_site, cli):
    number = sqlite_site.add_meter()
    meter = sqlite_site.meter(number)

    key_change = cli("meter", "key-change", number, "--ti", 0, "--json").json["tokens"]
    tokens = cli("capacity", "change", number, "60A", "--json").json["tokens"]

    assert tokens[:4] == key_change
    assert (tokens[4]["kind"], tokens[4]["watts"]) == ("TOKEN_KIND_POWER_LIMIT", 13800)
    assert all(meter.enter(token["digits"], sqlite_site.clock.now).accepted for token in tokens)
    listed = cli("meter", "tokens", number).out.splitlines()[1:]
    assert [VARYING.findall(line)[0].replace(" ", "") for line in listed] == [
        token["digits"] for token in tokens
    ]
    assert "5. " + sts.group_digits(tokens[4]["digits"]) in cli("meter", "show", number).out


def test_bad_input_gets_one_sentence(sqlite_site, cli):
    number = sqlite_site.add_meter()
    for arguments, status, cause in [
        (("capacity", "change", number, "sixty"), 2, "whole amps"),
        (("capacity", "change", number, "9" * 30), 2, "whole amps"),
        (("capacity", "change", "01000000017", 30), 1, "check digit"),
        (("meter", "show", "00000000000"), 1, "not registered"),
        (("meter", "key-change", number, "--krn", 2), 1, "no vending key 123457/2/2014"),
        (("meter", "transfer-credit", number, "5"), 1, "refunds nothing"),
        (("meter", "free-issue", number, "1,000"), 1, "not a number of units"),
        (("campaign", "waiting", "first"), 1, "campaign_id"),
        (("token", "decode", "1234"), 1, "has 4"),
        (("token", "decode", credit(1, 1)), 2, "add --meter"),
        (("token", "decode", credit(1, 1), "--sgc", "123457"), 2, "add --meter"),
        (("token", "decode", credit(1, 1), "--meter", number, "--krn", 2), 2, "add --sgc"),
        (("token", "decode", credit(1, 1), "--meter", number), 1, "any key"),
        (("token", "decode", credit(1, 1), *OFFLINE, "--ti", 2), 1, "another meter or key"),
    ]:
        ran = cli(*arguments, stdin=VENDING_KEY.hex())
        assert (ran.status, ran.out, ran.err.count("\n")) == (status, "", 1), arguments
        assert cause in ran.err


def test_a_test_token_is_explained_with_no_meter_and_no_key(cli):
    token = sts.encode(sts.MeterTest(sts.METER_TESTS["tamper"], 4, 2), None)
    assert cli("token", "decode", token).out == "Kind: meter test\nTests: tamper\nMaker: 04\n"


def test_offline_decoding_loads_no_grpc_and_reads_a_key_saved_as_utf_16():
    program = (
        "import sys; from vending.cli.main import main; "
        "sys.exit(main() or {'grpc', 'sqlalchemy'} & set(sys.modules) or 0)"
    )
    command = [sys.executable, "-c", program, "token", "decode", credit(1, 584), *OFFLINE, "--json"]
    key = f"{VENDING_KEY.hex()}\r\n".encode("utf-16")

    ran = subprocess.run(command, input=key, capture_output=True, timeout=60)

    assert (ran.returncode, ran.stderr) == (0, b"")
    assert json.loads(ran.stdout)["facts"][1] == {"label": "amount", "value": "58.4 kWh"}

"""Every compliance and sample-table token, made from its inputs and read back."""

import json
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import pytest

import sts_sim as sts
from sts_sim.amount import field_amount

FILES = {"published-vectors.jsonl": 135, "sample-table-vectors.jsonl": 127}


@pytest.fixture(params=FILES)
def vectors(request, shared):
    lines = (shared / "sts" / request.param).read_text().splitlines()
    found = [json.loads(line) for line in lines]
    assert sum(len(v["tokens"]) if "tokens" in v else 1 for v in found) == FILES[request.param]
    return found


def context_and_key(given):
    fields = {name: given[name] for name in sts.KeyContext._fields[1:]}
    context = sts.KeyContext(given["meter"], **fields)
    return context, sts.derive_key(bytes.fromhex(given["vending_key"]), context)


def message_of(vector):
    kind = vector["kind"]
    if kind == "meter_test":
        digits = vector["manufacturer_code_bits"] // 4
        return sts.MeterTest(vector["control"], vector["manufacturer_code"], digits)
    tid, rnd = vector["tid"], vector["rnd"]
    if kind.startswith("credit_"):
        tenths = int(Decimal(vector["units"]) * 10)
        return sts.Credit(kind.removeprefix("credit_"), tid, tenths, rnd)
    if kind == "clear_credit":
        return sts.ClearCredit(tid, vector["register"], rnd)
    if kind == "clear_tamper":
        return sts.ClearTamper(tid, rnd)
    limit = {
        "set_power_limit": sts.PowerLimit,
        "set_phase_unbalance_limit": sts.PhaseUnbalanceLimit,
    }
    return limit[kind](tid, vector["watts"], rnd)


def test_decoder_keys_are_derived(vectors):
    for vector in (v for v in vectors if "key" in v):
        assert context_and_key(vector["key"])[1].secret.hex() == vector["decoder_key"], vector


def test_tids_follow_from_the_time_of_issue(vectors):
    for vector in (v for v in vectors if "tid" in v):
        issued_at = datetime.fromisoformat(vector["issued_at"])
        clock_tid = sts.tid_at(issued_at, vector["key"]["base_year"])
        assert sts.next_tid(clock_tid, None, 255) == vector["tid"], vector


def test_single_tokens_encode_and_decode(vectors):
    for vector in (v for v in vectors if "token" in v):
        key = context_and_key(vector["key"])[1] if "key" in vector else None
        message = message_of(vector)
        assert sts.encode(message, key) == vector["token"], vector
        carried = {
            n: field_amount(vector["field"]) for n in ("tenths", "watts") if hasattr(message, n)
        }
        assert sts.decode(vector["token"], key) == replace(message, **carried), vector


def test_key_changes_encode_and_decode(vectors):
    for vector in (v for v in vectors if "tokens" in v):
        old_key = context_and_key(vector["key"])[1]
        context, new_key = context_and_key(vector["new_key"])
        ken, rollover = vector["new_ken"], vector["rollover"]
        tokens = sts.key_change_tokens(old_key, new_key, context, ken=ken, rollover=rollover)
        assert list(tokens[: len(vector["tokens"])]) == vector["tokens"], vector

        words = [int.from_bytes(new_key.secret[start:][:4]) for start in (0, -4, 4, 8)]
        parts = [
            sts.KeyChangeFirst(ken // 16, context.krn, rollover, context.key_type, words[0]),
            sts.KeyChangeSecond(ken % 16, context.ti, words[1]),
            sts.KeyChangeThird(int(context.sgc) % 4096, words[2]),
            sts.KeyChangeFourth(int(context.sgc) // 4096, words[3]),
        ]
        decoded = [sts.decode(token, old_key) for token in vector["tokens"]]
        assert decoded == parts[: len(decoded)], vector

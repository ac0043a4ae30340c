"""A meter across restarts, and files that are not what they should be."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

import sts_sim as sts
from tests.support.sts import (
    CONTEXT,
    KEY,
    NOW,
    OLD_CONTEXT,
    OTHER_TABLES,
    credit,
    key_for,
    new_meter,
)

NEXT_CONTEXT = CONTEXT._replace(krn=2)
CHANGE = sts.key_change_tokens(KEY, key_for(NEXT_CONTEXT), NEXT_CONTEXT, ken=255, rollover=False)


@pytest.fixture
def meter():
    """With credit, a tripped breaker and half of a key change."""
    meter = new_meter(power_limit_watts=4600)
    for token in (credit(1, 100), *CHANGE[:2]):
        meter.enter(token, NOW)
    meter.set_load(5000, NOW)
    return meter


@pytest.fixture
def path(tmp_path, meter):
    meter.save(tmp_path / "meter.json")
    return tmp_path / "meter.json"


def test_a_meter_goes_on_after_a_restart_where_it_stopped(meter, path):
    again = sts.Meter.load(path)
    assert again.display == meter.display
    tokens = [credit(1, 100), *CHANGE[2:], credit(2, 5, key=key_for(NEXT_CONTEXT))]
    assert [again.enter(token, NOW).status for token in tokens] == ["used"] + ["accepted"] * 3


def test_a_restart_does_not_end_a_lock_out(meter, path):
    for _ in range(10):
        meter.enter("1" * 20, NOW)
    meter.save(path)
    assert sts.Meter.load(path).enter(credit(2, 1), NOW).status == "locked"


def test_a_licensees_tables_stay_with_the_meter(path):
    new_meter(OLD_CONTEXT, OTHER_TABLES).save(path)
    token = credit(1, 1, key=key_for(OLD_CONTEXT, OTHER_TABLES))
    assert sts.Meter.load(path).enter(token, NOW).accepted


def test_only_the_owner_can_read_the_file(meter, path):
    path.chmod(0o644)
    meter.save(path)
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_failed_save_leaves_the_old_file_and_no_draft(meter, path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    meter.tamper(NOW)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(sts.InvalidMeterState, match="No space left"):
        meter.save(path)
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)


def test_keypads_on_one_file_take_each_token_once(path):
    def enter(tid):
        with sts.Meter.editing(path) as meter:
            return meter.enter(credit(tid, 1), NOW).accepted

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(enter, sorted([*range(2, 8)] * 2))) == 6
    assert sts.Meter.load(path).credit_tenths() == 106


def test_a_file_saved_again_by_an_editor_loads(meter, path):
    document = json.loads(path.read_text())
    for node, key in list(places(document))[::-1]:
        if isinstance(node, dict):
            node[key] = node.pop(key)
    path.write_text(json.dumps(document, indent=1), "utf-16", newline="\r\n")
    assert repr(sts.Meter.load(path).display) == repr(meter.display)


def test_a_pipe_or_device_is_never_replaced(meter, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(sts.InvalidMeterState, match="ordinary file"):
        meter.save(tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:200], "not valid JSON"),
        (lambda text: "{}", "not a simulated meter's file"),
        (lambda text: text.replace('format": 1', 'format": 2'), "format 2 .* newer release"),
        (lambda text: text.replace('"tids"', '"tidz"'), "damaged"),
        (lambda text: text.replace(CHANGE[0], credit(1, 1)), "damaged"),
        (lambda text: text.replace(KEY.secret.hex(), KEY.secret.hex() + "00"), "16 bytes"),
        (lambda text: text.replace(KEY.secret.hex(), KEY.secret.hex() + "zz"), "decoder_key"),
    ],
)
def test_a_damaged_file_is_refused_without_quoting_the_key(path, damage, cause):
    path.write_text(damage(path.read_text()))
    with pytest.raises(sts.InvalidMeterState, match=cause) as refusal:
        sts.Meter.load(path)
    assert KEY.secret.hex()[:8] not in str(refusal.value)


def places(node):
    """Every (container, key) in a JSON document."""
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def test_a_file_that_has_lost_any_member_is_refused(path):
    document = json.loads(path.read_text())
    for node, key in places(document):
        if isinstance(node, dict) and node is not document["meter"]["key_change"]:
            lost = node.pop(key)
            path.write_text(json.dumps(document))
            with pytest.raises(sts.InvalidMeterState):
                sts.Meter.load(path)
            node[key] = lost


@pytest.mark.parametrize("junk", [None, -1, 0, 10**40, 1.5, "\ud800", [], {"9": "x"}], ids=ascii)
def test_junk_anywhere_gives_a_refusal_or_a_working_meter(path, junk):
    document = json.loads(path.read_text())
    refused = 0
    for node, key in places(document):
        good, node[key] = node[key], junk
        path.write_text(json.dumps(document))
        node[key] = good
        try:
            meter = sts.Meter.load(path)
        except sts.InvalidMeterState:
            refused += 1
            continue
        for token in CHANGE:
            meter.enter(token, NOW)
        meter.skip(timedelta(days=1), NOW)
        assert 0 <= meter.display.registers["electricity"].credit_tenths <= 100
    assert refused

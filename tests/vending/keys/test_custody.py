import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from sts_sim import derive_key, load_ea07_tables
from vending.keys.custody import (
    Custody,
    InvalidKey,
    KeyUnavailable,
    add_master_key,
    check_value,
    drop_old_master_keys,
    parse_key,
)
from vending.keys.files import create_key_file, read_key_file

NAME = "123457/1/2014"
SECRET = bytes(range(160, 180))


@pytest.fixture
def stored(master):
    return Custody(master).take(NAME, SECRET, 4, "store")


@pytest.mark.parametrize(("ea", "dkga", "secret"), [(11, 4, SECRET), (7, 2, SECRET[:8])])
def test_a_stored_key_derives_on_another_node_what_the_clear_key_does(
    master, context, ea, dkga, secret
):
    stored = Custody(master).take(NAME, secret, dkga, "store")
    meter = context(ea, dkga)
    assert Custody(master).decoder_key(NAME, stored, meter) == derive_key(secret, meter)
    assert secret not in stored.material
    assert stored.check_value == check_value(secret, dkga)


def test_the_check_value_stays_what_custodians_wrote_down():
    # Computed with `openssl dgst -sha256 -mac HMAC`.
    assert check_value(SECRET, 4) == "36DE09"


def test_no_nonce_is_used_twice(master, stored):
    assert Custody(master).take(NAME, SECRET, 4, "store").material != stored.material


@pytest.mark.parametrize("dkga", [2, 4])
def test_generated_keys_differ(master, context, dkga):
    custody = Custody(master)
    keys = [custody.take(NAME, None, dkga, "store") for _ in range(3)]
    assert len({custody.decoder_key(NAME, key, context(7, dkga)) for key in keys}) == 3


@pytest.mark.parametrize(
    ("secret", "dkga", "backend", "cause"),
    [
        (SECRET[:19], 4, "store", "has 40 hexadecimal digits and this one has 38"),
        (SECRET, 2, "store", "has 16 hexadecimal digits"),
        (b"", 4, "store", "this one has 0"),
        (None, 3, "store", "DKGA03 is not supported"),
        (SECRET, 4, "drawer", "use store or pkcs11"),
        (SECRET[:8], 2, "pkcs11", "keep DKGA02 keys in the encrypted store"),
    ],
)
def test_a_key_that_cannot_be_kept_is_refused(master, secret, dkga, backend, cause):
    with pytest.raises(InvalidKey, match=cause):
        Custody(master).take(NAME, secret, dkga, backend)


@pytest.mark.parametrize(
    "text",
    [f"\ufeff{SECRET.hex()}\r\n", SECRET.hex(" ", 2).upper(), SECRET.hex(":"), f"0x{SECRET.hex()}"],
)
def test_a_key_is_read_however_it_is_grouped(text):
    assert parse_key(text) == SECRET


@pytest.mark.parametrize(
    ("text", "cause"), [("\n", "No key"), ("a0a1a2a3O", "not hexadecimal"), ("a0a1a2a3a", "odd")]
)
def test_a_mistyped_key_is_refused_without_being_echoed(text, cause):
    with pytest.raises(InvalidKey, match=cause) as refusal:
        parse_key(text)
    assert "a0a1" not in str(refusal.value)


def test_one_groups_key_does_not_open_as_anothers(master, stored, context):
    custody = Custody(master)
    custody.decoder_key(NAME, stored, context())
    with pytest.raises(KeyUnavailable, match="altered"):
        custody.decoder_key("654321/1/2014", stored, context())


def test_no_changed_or_shortened_ciphertext_opens(master, stored, context):
    whole = stored.material
    for at in range(len(whole)):
        for material in whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]:
            with pytest.raises(KeyUnavailable):
                Custody(master).decoder_key(NAME, stored._replace(material=material), context())


def test_a_meter_of_the_other_dkga_is_refused_by_name(master, stored, context):
    with pytest.raises(KeyUnavailable, match="not a DKGA02 key"):
        Custody(master).decoder_key(NAME, stored, context(7, 2))


def test_a_missing_or_wrong_master_key_refuses_until_it_is_mended(master, stored, context):
    right = master.rename(master.with_name("right"))
    custody = Custody(master)
    with pytest.raises(KeyUnavailable, match="No such file"):
        custody.decoder_key(NAME, stored, context())
    create_key_file(master)
    with pytest.raises(KeyUnavailable, match="master key that is not in"):
        custody.decoder_key(NAME, stored, context())
    right.replace(master)
    assert custody.decoder_key(NAME, stored, context()) == derive_key(SECRET, context())


def test_sales_use_the_opened_key_while_a_check_looks_at_the_file(master, stored, context):
    custody = Custody(master)
    first = custody.decoder_key(NAME, stored, context())
    master.unlink()
    assert custody.decoder_key(NAME, stored, context()) == first
    with pytest.raises(KeyUnavailable, match="No such file"):
        custody.check(NAME, stored)


def test_a_rotation_works_at_every_step_and_retires_the_old_key(master, stored, context):
    expected = derive_key(SECRET, context())
    rotating, running = Custody(master), Custody(master)
    running.decoder_key(NAME, stored, context())
    old_master = read_key_file(master)

    add_master_key(master)
    assert drop_old_master_keys(master, [stored]) == 0
    assert Custody(master).decoder_key(NAME, stored, context()) == expected

    rewrapped = rotating.rewrap(NAME, stored)
    assert rewrapped.check_value == stored.check_value
    assert running.decoder_key(NAME, rewrapped, context()) == expected

    assert drop_old_master_keys(master, [rewrapped]) == 1
    assert old_master.hex() not in master.read_text()
    assert Custody(master).decoder_key(NAME, rewrapped, context()) == expected
    with pytest.raises(KeyUnavailable):
        Custody(master).decoder_key(NAME, stored, context())


def test_a_running_node_takes_new_keys_under_the_new_master_key(master):
    running = Custody(master)
    running.take(NAME, SECRET, 4, "store")
    add_master_key(master)
    assert drop_old_master_keys(master, [running.take(NAME, SECRET, 4, "store")]) == 1


def test_rotations_at_once_lose_no_master_key(master):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add_master_key, [master] * 8))
    assert len(set(master.read_text().split())) == 9


@pytest.mark.parametrize("name", ["master.key", "absent/master.key"])
def test_a_rotation_never_invents_a_missing_master_key_file(tmp_path, name):
    with pytest.raises(KeyUnavailable, match="No such file"):
        add_master_key(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_missing_ea07_tables_stop_only_ea07_meters_until_they_are_there(master, stored, context):
    path = master.with_name("tables.json")
    custody = Custody(master, None, path)
    assert custody.decoder_key(NAME, stored, context()) == derive_key(SECRET, context())
    with pytest.raises(KeyUnavailable, match=r"tables\.json"):
        custody.decoder_key(NAME, stored, context(ea=7))

    tables = {
        "substitution_1": [(n + 1) % 16 for n in range(16)],
        "substitution_2": [(n + 5) % 16 for n in range(16)],
        "permutation": [(n + 9) % 64 for n in range(64)],
    }
    path.write_text(json.dumps(tables))
    key = custody.decoder_key(NAME, stored, context(ea=7))
    assert key == derive_key(SECRET, context(ea=7), load_ea07_tables(path))
    assert key != derive_key(SECRET, context(ea=7))

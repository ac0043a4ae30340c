"""Ciphers, key derivation, key changes and a licensee's tables."""

import hmac
import json
from dataclasses import asdict

import pytest

import sts_sim as sts
from sts_sim.keys import dkga02_block
from tests.support.sts import CONTEXT, KEY, OLD_CONTEXT, OTHER_TABLES, VENDING_KEY, key_for


@pytest.mark.parametrize(
    ("ea", "secret", "plain", "sealed"),
    [
        (11, "00112233445566778899AABBCCDDEEFF", 0x0123456789ABCDEF, 0x8B1DA5F56AB3D07C),
        (7, "0ABC12DEF3456789", 0x0B19EB230100C207, 0xC45ED1619406DF95),
    ],
)
def test_the_ciphers_match_their_published_examples(ea, secret, plain, sealed):
    key = sts.DecoderKey(ea, bytes.fromhex(secret))
    assert (key.encrypt(plain), key.decrypt(sealed)) == (sealed, plain)


def test_dkga02_matches_a_known_key():
    context = sts.KeyContext("00000000000", "123456", 1, 1, 1993, ea=7, dkga=2)
    assert dkga02_block(context) == (0x0072700000000000 ^ 0x2123456011FFFFFF).to_bytes(8)
    assert sts.derive_key(b"\xab" * 8, context).secret.hex() == "e653341f9d5bf36f"


def test_a_security_module_can_derive_the_key_from_the_message():
    digest = hmac.digest(VENDING_KEY, sts.dkga04_message(CONTEXT), "sha256")
    assert sts.DecoderKey(11, digest[:16]) == KEY


def test_each_part_of_the_context_changes_the_key():
    changes = {"meter_number": "00000000000", "sgc": "123458", "ti": 2, "krn": 2, "base_year": 2035}
    keys = {key_for(CONTEXT._replace(**{name: value})) for name, value in changes.items()}
    assert len(keys | {KEY}) == 6


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"meter_number": "00000000001"}, "check digit"),
        ({"sgc": "12345"}, "supply group"),
        ({"sgc": "12345\u0667"}, "supply group"),
        ({"ti": 100}, "tariff index"),
        ({"krn": 0}, "key revision"),
        ({"key_type": 4}, "key type"),
        ({"base_year": 2000}, "base year"),
        ({"ea": 9}, "algorithms"),
        ({"dkga": 2}, "algorithms"),
    ],
)
def test_an_impossible_context_is_refused(wrong, cause):
    for use in (sts.check_context, key_for):
        with pytest.raises(sts.StsError, match=cause):
            use(CONTEXT._replace(**wrong))


def test_a_key_of_the_wrong_size_is_refused():
    with pytest.raises(sts.StsError, match="has 40 hexadecimal digits and this one has 16"):
        sts.derive_key(VENDING_KEY[:8], CONTEXT)
    with pytest.raises(sts.StsError, match="must be 8 bytes"):
        sts.DecoderKey(7, bytes(16))


def test_keys_and_tables_are_never_printed():
    assert f"{KEY} {KEY!r}" == "<DecoderKey EA11> <DecoderKey EA11>"
    assert "," not in repr(OTHER_TABLES)


def test_a_rollover_that_leaves_the_key_unchanged_is_refused():
    later = OLD_CONTEXT._replace(base_year=2014)
    with pytest.raises(sts.KeyUnchanged, match="key revision"):
        sts.key_change_tokens(key_for(OLD_CONTEXT), key_for(later), later, ken=255, rollover=True)


@pytest.mark.parametrize(
    ("new_context", "ken", "rollover", "cause"),
    [
        (CONTEXT._replace(ea=7), 255, False, "cipher"),
        (CONTEXT._replace(base_year=1993), 255, True, "later base year"),
        (CONTEXT, 256, False, "expiry number"),
    ],
)
def test_a_key_change_that_no_meter_could_follow_is_refused(new_context, ken, rollover, cause):
    with pytest.raises(sts.StsError, match=cause):
        sts.key_change_tokens(KEY, key_for(new_context), new_context, ken=ken, rollover=rollover)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_licensees_tables_load_in_any_ordinary_encoding(tmp_path, encoding):
    text = json.dumps({"note": "Naud\u00e9", **asdict(OTHER_TABLES)}, ensure_ascii=False, indent=1)
    path = tmp_path / "tables.json"
    path.write_text(text, encoding, newline="\r\n")
    assert sts.load_ea07_tables(path) == OTHER_TABLES


@pytest.mark.parametrize("form", [str, float])
def test_table_entries_may_be_text_or_have_a_point(tmp_path, form):
    path = tmp_path / "tables.json"
    path.write_text(json.dumps({k: list(map(form, v)) for k, v in asdict(OTHER_TABLES).items()}))
    assert sts.load_ea07_tables(path) == OTHER_TABLES


def test_a_token_under_a_licensees_tables_needs_those_tables():
    token = sts.encode(sts.ClearTamper(1, 1), key_for(OLD_CONTEXT, OTHER_TABLES))
    with pytest.raises(sts.WrongKey):
        sts.decode(token, key_for(OLD_CONTEXT))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "line 1"),
        ("[]", "JSON object"),
        pytest.param("[" * 100_000, "JSON object", id="deep"),
        pytest.param(" " * 2_000_000, "too large", id="large"),
        ("{}", "one list named substitution_1"),
        ({"permutation": [0] * 64}, "permutation must list each number from 0 to 63 once"),
        ({"substitution_2": None}, "substitution_2 must list"),
        ({"substitution_1": [n + 0.5 for n in range(16)]}, "substitution_1 must list"),
    ],
)
def test_broken_tables_are_refused_with_the_cause(tmp_path, content, cause):
    path = tmp_path / "tables.json"
    path.write_text(
        content if isinstance(content, str) else json.dumps(asdict(OTHER_TABLES) | content)
    )
    with pytest.raises(sts.InvalidTables, match=cause):
        sts.load_ea07_tables(path)


def test_the_built_in_tables_are_the_published_samples(shared):
    assert sts.load_ea07_tables(shared / "sts" / "cipher-tables.json") == sts.SAMPLE_TABLES

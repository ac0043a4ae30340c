import re

from vending.keys.api_keys import hash_api_key, new_api_key


def test_keys_are_single_words_of_256_bits_that_do_not_repeat():
    keys = {new_api_key() for _ in range(50)}
    assert len(keys) == 50
    assert all(re.fullmatch(r"vk_[0-9a-f]{64}", key) for key in keys)


def test_the_stored_hash_is_sha256():
    expected = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    assert hash_api_key("abc").hex() == expected


def test_a_key_with_undecodable_bytes_hashes_to_something_else():
    assert hash_api_key("abc\udcff") != hash_api_key("abc")

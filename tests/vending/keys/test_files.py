import os
import re

import pytest

from vending.errors import Problem
from vending.keys.files import create_key_file, read_key_file, write_private

KEY = bytes(range(200, 232))


def test_a_key_file_is_random_hex_that_only_its_owner_can_read(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    create_key_file(first)
    create_key_file(second)
    assert re.fullmatch(r"[0-9a-f]{64}\n", first.read_text())
    assert first.stat().st_mode & 0o777 == 0o600
    assert read_key_file(first) == bytes.fromhex(first.read_text()) != read_key_file(second)


def test_a_key_file_is_never_overwritten(tmp_path):
    path = tmp_path / "key"
    path.write_text(KEY.hex())
    with pytest.raises(Problem, match="already exists"):
        create_key_file(path)
    assert read_key_file(path) == KEY
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_a_key_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "key").write_text(f"\r\n {KEY.hex(' ', 4).upper()} \r\n\r\n", encoding=encoding)
    assert read_key_file(tmp_path / "key") == KEY


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        pytest.param(None, "No such file", id="missing"),
        pytest.param(b"\n", "is empty", id="empty"),
        pytest.param(KEY.hex()[:-1].encode(), "Line 1 .* not 64 hex", id="short"),
        pytest.param(f"{KEY.hex()}\nnonsense".encode(), "Line 2", id="second line"),
        pytest.param(KEY, "not UTF-8 text", id="binary"),
        pytest.param(b"0" * 70_000, "too big", id="huge"),
    ],
)
def test_a_bad_key_file_is_refused_without_being_echoed(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "key").write_bytes(content)
    with pytest.raises(Problem, match=cause) as refusal:
        read_key_file(tmp_path / "key")
    assert KEY.hex()[:12] not in str(refusal.value)


def test_replacing_a_file_makes_it_private_and_follows_a_link(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_bytes(b"old")
    target.chmod(0o644)
    link.symlink_to(target)
    write_private(link, b"new")
    assert target.read_bytes() == b"new"
    assert target.stat().st_mode & 0o777 == 0o600
    assert link.is_symlink()


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_file_that_root_replaces_keeps_its_owner(tmp_path):
    path = tmp_path / "secret"
    path.touch()
    os.chown(path, 1234, 5678)
    write_private(path, b"new")
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)


def test_a_write_that_fails_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "secret"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(Problem, match="No space left"):
        write_private(path, b"new")
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]

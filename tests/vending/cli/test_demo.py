import json
import os
import pty
import signal
import subprocess
import sys
from datetime import datetime

import httpx
import pytest

from tests.support.manual import blocks, match
from vending.demo import town

DEMO = [sys.executable, "-m", "vending", "demo"]


def test_with_no_terminal_the_demo_tells_its_story_and_leaves_nothing_behind(tmp_path):
    environment = {**os.environ, "TMPDIR": str(tmp_path), "TZ": "Pacific/Kiritimati"}

    done = subprocess.run(
        DEMO, stdin=subprocess.DEVNULL, capture_output=True, text=True, env=environment
    )

    assert (done.returncode, done.stderr) == (0, "")
    for text in (
        "70.0 kWh added",
        "already taken",
        "block 2",
        "R1,080.00 still owed",
        "FIXED_CHARGES_IN_ARREARS",
        "now 13800 W",
    ):
        assert text in done.stdout
    (in_the_readme,) = [block.text for block in blocks("README.md") if block.language == "text"]
    assert match(f"...\n{in_the_readme}...\n", done.stdout)
    assert list(tmp_path.iterdir()) == []


def test_at_a_terminal_the_demo_keeps_serving_and_its_suggestions_work(cli):
    ours, theirs = pty.openpty()
    with subprocess.Popen(DEMO, stdin=theirs, stdout=theirs) as demo, os.fdopen(ours) as screen:
        os.close(theirs)
        try:
            lines = []
            while not (line := screen.readline()).startswith("Ctrl-C"):
                lines.append(line.split())
            (data,) = [words[1] for words in lines if "VENDING_DATA" in "".join(words)]
            (console,) = [words[1] for words in lines if words[:1] == ["Console"]]
            commands = [words[1:] for words in lines if words[:1] == ["vending"]]

            statuses = [cli(*words, "--data", data.partition("=")[2]).status for words in commands]

            assert statuses == [0, 0, 0, 0]
            assert "Cashier" in httpx.get(console, follow_redirects=True, trust_env=False).text
        finally:
            demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0


@pytest.mark.parametrize("today", ["2020-02-29T00:00:01+02:00", "2050-01-01T12:00+02:00"])
def test_the_demo_works_before_its_tariffs_and_after_its_key(cli, monkeypatch, today):
    class Elsewhen(datetime):
        @classmethod
        def now(cls, tz):
            return datetime.fromisoformat(today).astimezone(tz)

    monkeypatch.setattr(town, "datetime", Elsewhen)

    scenes = json.loads(cli("demo", "--json").out)["scenes"]

    assert "2026-07-02" in scenes[0]["text"]
    assert len(scenes) == 6

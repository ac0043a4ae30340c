from datetime import UTC, datetime, timedelta

import pytest

from tests.support.site import Clock, run
from vending.keys import certificates
from vending.keys.files import create_key_file
from vending.operations.upkeep.doctor import examine
from vending.site import SiteFolder


def faults(site, check, clock=None):
    findings = run(examine(SiteFolder(site.folder.path), clock or site.clock))
    assert check in [finding.check for finding in findings]
    return " ".join(f"{f.state}: {f.message}" for f in findings if f.check == check)


def new_master_key(site):
    site.folder.master_key_file.unlink()
    create_key_file(site.folder.master_key_file)


def new_authority(site):
    site.folder.ca_file.unlink()
    certificates.create_authority(site.folder.tls)


def certificate_aged(days):
    def issue(site):
        certificates.issue_server_certificate(site.folder.tls, now=site.clock.now - timedelta(days))

    return issue


def serve_elsewhere(site):
    site.folder.settings_file.write_text('host = "vending.example.org"')


@pytest.mark.parametrize(
    ("check", "spoil", "state", "words"),
    [
        ("key files", lambda s: s.folder.master_key_file.chmod(0o644), "warning", "chmod 600"),
        ("key files", lambda s: s.folder.master_key_file.unlink(), "failed", "Cannot read"),
        ("vending keys", new_master_key, "failed", "master key that is not in"),
        ("vending keys", lambda s: s.add_meter(ken=100), "warning", "2026-08-02"),
        ("vending keys", lambda s: s.add_meter(base_year=1993), "warning", "2024-11-24"),
        ("certificates", certificate_aged(700), "warning", "expires on 2026-08-14"),
        ("certificates", certificate_aged(731), "failed", "expired on 2026-07-14"),
        ("certificates", new_authority, "failed", "not from the ca.pem"),
        ("certificates", serve_elsewhere, "warning", "--name vending.example.org"),
        ("migrations", lambda s: s.sql("DELETE FROM alembic_version"), "failed", "no site"),
        ("clock", lambda s: s.clock.advance(minutes=-5), "failed", "300 s behind"),
    ],
)
def test_each_fault_is_found_with_its_mend(sqlite_site, check, spoil, state, words):
    sqlite_site.add_meter()
    assert faults(sqlite_site, check).startswith("ok: ")

    spoil(sqlite_site)

    found = faults(sqlite_site, check)
    assert (found.partition(":")[0], words in found) == (state, True), found


def test_next_julys_tariffs_are_asked_for_from_april(sqlite_site):
    site = sqlite_site
    site.sql("DELETE FROM tariffs WHERE id != 'lifeline-20a'")

    def on(day):
        site.clock.set(day)
        return faults(site, "tariffs")

    assert on("2026-06-01") == "ok: All have prices from 2026-07-01."
    assert on("2027-03-31") == "ok: Prices from 2027-07-01 are not loaded yet for lifeline-20a."
    assert on("2027-04-01").startswith("warning: Prices from 2027-07-01 are not loaded yet")
    assert on("2027-07-01").startswith("warning: Prices are from before 2027-07-01")


def test_postgres_is_checked_for_durability_and_its_clock(postgres_site, cli):
    ran = cli("doctor", "--json")

    assert (ran.status, ran.json["passed"]) == (1, False)
    found = faults(postgres_site, "durability")
    assert "failed: PostgreSQL has fsync off" in found
    assert "warning: A lost machine would lose sales" in found
    assert faults(postgres_site, "clock", lambda: datetime.now(UTC)).startswith("ok")
    ahead = Clock(datetime.now(UTC) + timedelta(hours=2))
    assert "from PostgreSQL's" in faults(postgres_site, "clock", ahead)


def test_a_sound_site_passes_and_one_with_no_database_does_not(sqlite_site, cli):
    assert (cli("doctor").status, "failed" in cli("doctor").out) == (0, False)

    sqlite_site.close()
    sqlite_site.folder.sqlite_file.unlink()
    ran = cli("doctor")

    assert (ran.status, "vending database restore" in ran.out) == (1, True)
    assert not sqlite_site.folder.sqlite_file.exists()

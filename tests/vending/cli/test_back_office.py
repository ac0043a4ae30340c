import pytest


@pytest.mark.parametrize("name", ["minimum_cents", "maximum_cents", "overdue_fee_cents"])
def test_an_amount_in_rand_is_not_taken_for_cents(sqlite_site, cli, name):
    ran = cli("settings", "set", f"{name}=5000.00")

    assert (ran.status, ran.out) == (1, "")
    assert f"{name}: it should be in whole cents" in ran.err
    assert cli("settings", "set", f"{name}=5000").status == 0


def test_history_gives_a_debts_share_as_a_percentage(sqlite_site, cli):
    meter = sqlite_site.add_meter()
    cli("account", "add-debt", meter, 500, "--percent", "12.5")

    assert "balance: R500.00; share: 12.5%" in cli("account", "history", meter).out

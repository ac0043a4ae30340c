from tests.support.processes import wait_until
from tests.support.tariffs import tariff_text


def test_a_water_meter_runs_down_with_its_flow_and_is_cut_by_tamper(site, unstarted):
    site.load_tariffs(tariff_text(top='unit = "kl"'))
    number = site.add_meter("made-up")
    visitor = unstarted.start_demo({number: "Water"}, "water").visitor()
    token = site.buy(number, 2_300).tokens[0].digits
    page = visitor.get("/demo/meter").press("Enter", token=token)
    assert "Supply on 10.0 kl" in page.text
    assert "Last token: used" in page.press("Enter", token=token).text
    page = page.press("Set it", demand="1500").press("Skip an hour")
    assert "Supply on 8.5 kl" in page.text
    assert "tampered 8.5 kl" in page.press("Open the cover").text
    assert page.press("Set it", demand="-1").status == 422


def test_a_reply_sent_twice_answers_one_screen_and_a_declined_payment_sells_nothing(
    site, unstarted
):
    number = site.add_meter()
    page = unstarted.start_demo({number: "Thandi"}).visitor().get("/demo/phone").press("Dial")
    page.press("Send", reply="1")
    page = page.press("Send", reply="1")
    assert "Type the meter number" in page.text
    assert "not a meter number" not in page.text
    for reply in (number, "50", "1"):
        page = page.press("Send", reply=reply)
    wait_until(lambda: page.reload().has("Decline"))
    page.reload().press("Decline")
    wait_until(lambda: "did not go through" in page.reload().text)
    assert site.sql("SELECT id FROM sales") == []

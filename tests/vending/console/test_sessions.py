from vending.console import sessions
from vending.console.sessions import Sessions, SignInAttempts
from vending.v1.admin_pb2 import WhoAmIResponse

WHO = WhoAmIResponse(name="lerato")


class Seconds:
    now = 0

    def __call__(self):
        return self.now


def test_a_session_ends_after_an_idle_hour():
    seconds = Seconds()
    kept = Sessions(seconds)
    busy, idle = kept.start(None, WHO), kept.start(None, WHO)
    seconds.now = 3600
    assert kept.resume(busy.name) is busy
    seconds.now = 3601
    assert (kept.resume(busy.name), kept.resume(idle.name)) == (busy, None)


def test_a_busy_session_ends_after_twelve_hours():
    seconds = Seconds()
    kept = Sessions(seconds)
    session = kept.start(None, WHO)
    for seconds.now in range(0, 12 * 3600 + 1, 1800):
        assert kept.resume(session.name) is session
    seconds.now += 1
    assert kept.resume(session.name) is None


def test_one_person_signing_in_often_ends_only_their_own_oldest_session():
    kept = Sessions()
    other = kept.start(None, WhoAmIResponse(name="sipho"))
    first, *later = [kept.start(None, WHO) for _ in range(sessions.SESSIONS_PER_PERSON + 1)]
    assert kept.resume(first.name) is None
    assert all(kept.resume(session.name) for session in [other, *later])


def test_an_address_waits_until_its_oldest_wrong_key_is_five_minutes_old():
    seconds = Seconds()
    attempts = SignInAttempts(seconds)
    assert [attempts.begin("a") for _ in range(11)] == [0] * 10 + [300]
    seconds.now = 299
    assert (attempts.begin("a"), attempts.begin("b")) == (1, 0)
    seconds.now = 300
    assert attempts.begin("a") == 0

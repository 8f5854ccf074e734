"""`sessions`, `metadata refresh` and `trace`, after real sign-ons."""

import json

import pytest

from support import Appliance, Browser, Ent, Reply
from support.publishers import MATHS, CasPlatform


@pytest.mark.parametrize("then", ["running", "stopped", "killed"])
def test_ending_a_session_tells_its_publisher_and_spares_the_others(
    appliance: Appliance, ent: Ent, cas: CasPlatform, then: str
) -> None:
    appliance.start()
    for person in ("elv-2", "elv-1"):
        ent.sign_in_as(person)
        Browser().get(appliance.link(MATHS))
    if then == "stopped":
        appliance.stop()
    elif then == "killed":
        # Sessions are written behind, and /readyz answers once they are on the disk.
        assert appliance.is_ready()
        appliance.kill()

    assert len(appliance.json("sessions", "list")) == 2
    for limit, is_cut in (("1", True), ("2", False)):
        listed = appliance.run("sessions", "list", "--limit", limit).stdout
        assert (listed.count("Z0/"), "There are more" in listed) == (int(limit), is_cut)
    (session,) = appliance.json("sessions", "list", "--user", "Z0/elv-1")
    assert (session["school"], session["participants"]) == ("9990001A", [MATHS])
    (ended,) = appliance.json("sessions", "end", session["id"])
    assert (ended["confirmed"], ended["unconfirmed"]) == (["Ressource cas"], [])
    (notice,) = cas.received("/logout")
    assert cas.client.verify_logout_request(notice.params["logoutRequest"], cas.ticket)
    assert [session["user"] for session in appliance.json("sessions", "list")] == ["Z0/elv-2"]
    appliance.run("trace", "verify")


def test_a_failed_refresh_is_reported_and_the_last_copy_serves(
    running_or_stopped: Appliance, ent: Ent, browser: Browser
) -> None:
    fetched = len(ent.received("/metadata"))
    running_or_stopped.run("metadata", "refresh", "Z0")
    assert len(ent.received("/metadata")) == fetched + 1

    ent.routes["/metadata"] = lambda _: Reply("closed for the holidays", 503)
    (outcome,) = running_or_stopped.json("metadata", "refresh", status=1)
    assert "503" in outcome["error"]
    if not running_or_stopped.is_ready():
        running_or_stopped.start()
    assert browser.get(running_or_stopped.link(MATHS)).text == "signed on"


def test_the_trace_names_the_attributes_and_not_their_values(
    appliance: Appliance, ent: Ent, cas: CasPlatform, browser: Browser
) -> None:
    browser.get(appliance.start().link(MATHS))
    appliance.stop()
    exported = appliance.run("trace", "export").stdout
    assert all(isinstance(json.loads(line), dict) for line in exported.splitlines())
    assert '"NOM"' in exported
    assert "LE GOFF" not in exported

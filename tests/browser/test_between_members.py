"""What the demo shows of its two appliances: mutual TLS, and a stronger login."""

import json
from pathlib import Path

from playwright.sync_api import expect

from browser.demo import ZOE, Demo, Visitor
from browser.test_pages import audit


def test_each_member_tells_the_other_over_mutual_tls(demo: Demo, visitor: Visitor) -> None:
    visitor.start("cas")
    visitor.choose(ZOE)
    visitor.is_at("maths")
    visitor.start("to-town")
    visitor.is_at("ville")
    visitor.start("end-at-portique")
    last_call_is_a_logout_by(visitor, f"{demo.appliance}/idp/metadata")
    visitor.finds("signed-out", "ville")

    visitor.start("from-town")
    visitor.choose("Ville de Plouvérel")
    visitor.choose("Anne Kerjean")
    assert visitor.received("examens")["PRE"] == ["Anne"]
    visitor.start("end-at-town")
    last_call_is_a_logout_by(visitor, "http://ville.localhost")
    visitor.page.goto(f"{demo.front}examens/")
    visitor.is_at("examens", "signed-out")


def test_an_application_asks_a_signed_in_user_for_a_smart_card(visitor: Visitor) -> None:
    visitor.start("cas")
    visitor.choose("Hélène")
    visitor.is_at("maths")
    visitor.start("step-up")
    visitor.is_at("ent-abers", "card")
    assert audit(visitor.page) == []
    visitor.choose("Continuer sans carte")
    visitor.is_refused("authn_context_not_met")
    visitor.start("step-up")
    visitor.choose("Insérer la carte")
    assert visitor.received("examens")["PRE"] == ["Hélène"]
    visitor.finds("signed-in", "maths")


def test_a_folder_from_before_the_back_channels_starts(tmp_path: Path) -> None:
    kept = tmp_path / "kept"
    kept.mkdir()
    ports = dict.fromkeys(["portique", "partners", "town", "console"], 0)
    (kept / "demo.json").write_text(json.dumps({"version": 1, "ports": ports}))
    with Demo(tmp_path, "--dir", kept) as demo:
        port = json.loads((kept / "demo.json").read_text())["ports"]["backchannel"]
        assert demo.printed("Services") == f"https://localhost:{port}"


def last_call_is_a_logout_by(visitor: Visitor, caller: str) -> None:
    call = visitor.page.locator("#member-calls > li").first
    for part in ("POST /sp/slo/soap", f"operator:{caller}", "SHA-256", "status:Success"):
        expect(call).to_contain_text(part)

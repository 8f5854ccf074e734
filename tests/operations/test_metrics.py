"""/metrics, as Prometheus's own client library reads it."""

import time

from prometheus_client.parser import text_string_to_metric_families

from operations.scene import DICO, LABO, Scene
from support import Browser, error_code, wait_for

Samples = dict[tuple[str, ...], float]


def scrape(scene: Scene) -> Samples:
    """By name, then the labels' values in the order of their names."""
    families = list(text_string_to_metric_families(scene.get("/metrics").text))
    assert all(family.type != "unknown" and family.documentation for family in families)
    samples = [sample for family in families for sample in family.samples]
    found = {(it.name, *(it.labels[k] for k in sorted(it.labels))): it.value for it in samples}
    assert len(found) == len(samples)
    return found


def test_what_happened_is_counted(scene: Scene, browser: Browser) -> None:
    scene.appliance.start({"PORTIQUE_LOGOUT__TIMEOUT": "50s"})
    scene.sign_on(browser)
    scene.sign_on(browser, LABO)
    assert error_code(scene.enter(browser, DICO)) == "licence_expired"
    found = scrape(scene)
    assert found["portique_sign_ons_total", "platform:nord", "cas"] == 2
    assert found["portique_authentications_total", "success", "provider:Z0"] == 1
    assert found["portique_refusals_total", "licence_expired"] == 1
    assert found["portique_sessions",] == found["portique_seats_in_use",] == 1
    assert found["portique_metadata_usable", "provider:Z0"] == 1
    assert found["portique_store_up", "trace"] == 1
    assert found["portique_certificate_expiry_timestamp_seconds", "signing.pem"] > time.time()
    assert found["process_resident_memory_bytes",] > 1 << 20
    assert ("portique_partner_last_failure_timestamp_seconds", "platform:nord") not in found
    buckets = [count for key, count in found.items() if key[0].endswith("_bucket")]
    assert buckets == sorted(buckets)
    assert buckets[-1] == found["portique_request_duration_seconds_count",] > 6

    scene.appliance.run("sessions", "end", "--user", "Z0/elv-1")
    notices = ("portique_logout_notices_total", "success", "platform:nord")
    wait_for(lambda: scrape(scene).get(notices), "the notices were counted")
    found = scrape(scene)
    assert (found["portique_logouts_total",], found["portique_sessions",]) == (1, 0)
    assert "elv-1" not in scene.get("/metrics").text


def test_requests_make_no_new_series(scene: Scene, browser: Browser) -> None:
    scene.appliance.start()
    before = scrape(scene).keys()
    for number in range(20):
        browser.get(scene.appliance.link(f"ark:/unknown/{number}"))
        browser.get(f"{scene.appliance.url}/login?service=https://{number}.example/")
        browser.get(f"{scene.appliance.url}/nowhere/{number}")
    after = scrape(scene)
    assert after.keys() == before
    assert after["portique_refusals_total", "not_found"] == 20


def test_labels_are_escaped(scene: Scene) -> None:
    entity = 'urn:odd:"quoted"\\name'
    scene.appliance.write_policy(
        "odd",
        f"""
        [[operator]]
        entity_id = '{entity}'
        roles = ["authentication"]
        metadata = "{scene.publisher.url}/missing"
        """,
    )
    scene.appliance.start()
    assert scrape(scene)["portique_metadata_usable", f"operator:{entity}"] == 0

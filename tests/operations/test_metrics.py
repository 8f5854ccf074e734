"""/metrics, as Prometheus's own client library reads it."""

import time

from prometheus_client.parser import text_string_to_metric_families

from support import Appliance, Browser, error_code, wait_for
from support.console import Console
from support.publishers import DICO, LABO, CasPlatform

Samples = dict[tuple[str, ...], float]


def scrape(console: Console) -> Samples:
    """Each key is the metric's name, then its label values in the order of the label names."""
    families = list(text_string_to_metric_families(console.get("/metrics").text))
    assert all(family.type != "unknown" and family.documentation for family in families)
    samples = [sample for family in families for sample in family.samples]
    found = {(it.name, *(it.labels[k] for k in sorted(it.labels))): it.value for it in samples}
    assert len(found) == len(samples)
    return found


def test_what_happened_is_counted(
    appliance: Appliance, console: Console, cas: CasPlatform, browser: Browser
) -> None:
    appliance.start({"PORTIQUE_LOGOUT__TIMEOUT": "50s"})
    cas.sign_on(browser)
    cas.sign_on(browser, LABO)
    assert error_code(browser.get(appliance.link(DICO))) == "licence_expired"
    found = scrape(console)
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

    appliance.run("sessions", "end", "--user", "Z0/elv-1")
    notices = ("portique_logout_notices_total", "success", "platform:nord")
    wait_for(lambda: scrape(console).get(notices), "the notices were counted")
    found = scrape(console)
    assert (found["portique_logouts_total",], found["portique_sessions",]) == (1, 0)
    assert "elv-1" not in console.get("/metrics").text


def test_requests_make_no_new_series(
    appliance: Appliance, console: Console, browser: Browser
) -> None:
    appliance.start()
    before = scrape(console).keys()
    for number in range(20):
        browser.get(appliance.link(f"ark:/unknown/{number}"))
        browser.get(f"{appliance.url}/login?service=https://{number}.example/")
        browser.get(f"{appliance.url}/nowhere/{number}")
    after = scrape(console)
    assert after.keys() == before
    assert after["portique_refusals_total", "not_found"] == 20


def test_labels_are_escaped(appliance: Appliance, console: Console, cas: CasPlatform) -> None:
    entity = 'urn:odd:"quoted"\\name'
    appliance.write_policy(
        "odd",
        f"""
        [[operator]]
        entity_id = '{entity}'
        roles = ["authentication"]
        metadata = "{cas.url}/missing"
        """,
    )
    appliance.start()
    assert scrape(console)["portique_metadata_usable", f"operator:{entity}"] == 0


def test_each_sp_of_a_platform_is_reported(
    appliance: Appliance, console: Console, cas: CasPlatform
) -> None:
    (appliance.dir / "nord.xml").write_text(
        """<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="urn:nord">
        <SPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
        <AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"
            Location="https://nord.example/acs" index="0"/>
        </SPSSODescriptor></EntityDescriptor>"""
    )
    appliance.write_policy(
        "nord",
        f"""
        [[platform]]
        id = "nord"
        protocol = "saml"
        entity_id = "urn:nord"
        metadata = "nord.xml"
        [[platform.sp]]
        entity_id = "urn:geo"
        metadata = "{cas.url}/missing"
        """,
    )
    appliance.start()
    found = scrape(console)
    assert found["portique_metadata_usable", "platform:nord"] == 1
    assert found["portique_metadata_usable", "platform:nord", "urn:geo"] == 0
    assert "No usable metadata for urn:geo" in console.get("/partners").text

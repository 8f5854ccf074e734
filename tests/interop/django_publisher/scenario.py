"""What test_django_gar.py runs inside its namespace. It prints each step that has passed.

django-gar only logs most failures, so each step checks what the appliance holds afterwards.
"""

import logging
import os
import sys
from datetime import date, timedelta
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from interop.django_publisher import project
from interop.django_publisher.isolation import GAR_HOST, require_isolation
from support import Appliance, Browser, Ent, error_code, free_port
from support.browser import logout_results
from support.distributor import DISTRIBUTOR, Distributor
from support.keys import openssl

RESOURCE, SCHOOL, SUBSCRIPTION = "ark:/99999/journal", "9990001A", "journal_1"
START, FIRST_END, LATER_END = (date.today() + timedelta(days) for days in (-30, 100, 400))


def main(directory: Path) -> None:
    require_isolation()
    print("isolated")
    with Appliance(directory / "appliance") as appliance, Ent(directory, appliance):
        site = set_up(directory, appliance)
        errors = BufferingHandler(capacity=1000)
        errors.setLevel(logging.ERROR)
        logging.root.handlers = [errors, logging.StreamHandler()]
        try:
            school = create(appliance)
            count(appliance, school, directory)
            change(appliance, school)
            log_out(appliance, sign_on(appliance), site)
            delete(appliance, school)
        finally:
            print(appliance.log, file=sys.stderr)
        expect([record.getMessage() for record in errors.buffer], [])


def set_up(directory: Path, appliance: Appliance) -> str:
    """Starts the appliance and the publisher's site, and returns the site's address."""
    port, keys = free_port(), Distributor(directory, appliance).keys
    site = f"http://127.0.0.1:{port}"
    appliance.write_policy(
        "journal",
        f"""
        [[platform]]
        id = "journal"
        protocol = "cas"
        logout_url = "{site}/gar/logout/"

        [[resource]]
        id = "{RESOURCE}"
        title = "Le Journal"
        platform = "journal"
        url = "{site}/?sso_id=gar"
        attributes = ["IDO", "UAI", "PRO"]
        attributes_approved = true
        distributors = ["{DISTRIBUTOR}"]
        """,
    )
    appliance.import_sample()
    appliance.configure('[backchannel]\nlisten = "127.0.0.1:443"')
    certs = appliance.dir / "certs"
    openssl(
        *("req", "-x509", "-key", certs / "backchannel.key", "-subj", "/CN=back channel"),
        *("-CA", certs / "authority.crt", "-CAkey", certs / "authority.key"),
        *("-addext", f"subjectAltName=IP:127.0.0.1,DNS:{GAR_HOST}"),
        *("-addext", "basicConstraints=CA:FALSE", "-out", certs / "backchannel.crt"),
    )
    appliance.start()

    os.environ["REQUESTS_CA_BUNDLE"] = str(certs / "authority.crt")
    project.start(
        directory,
        port,
        GAR_BASE_URL=f"{appliance.url}/",
        GAR_BASE_SUBSCRIPTION_URL="https://127.0.0.1/",
        GAR_ALLOCATIONS_URL="https://127.0.0.1/decompteaffectations",
        GAR_CERTIFICATE_PATH=str(keys.certificate),
        GAR_KEY_PATH=str(keys.key),
        GAR_DISTRIBUTOR_ID=DISTRIBUTOR,
        GAR_RESOURCES_ID=RESOURCE,
        GAR_ORGANIZATION_NAME="Le Journal des élèves",
    )
    return site


def create(appliance: Appliance) -> Any:
    # Models can be imported only once Django is set up.
    from django.contrib.auth.models import User
    from django_gar.models import GARInstitution

    expect(error_code(Browser().get(appliance.link(RESOURCE))), "not_assigned")
    school = GARInstitution.objects.create(
        uai=SCHOOL,
        institution_name="Collège des Glénan",
        user=User.objects.create_user("glenan"),
        subscription_id=SUBSCRIPTION,
        ends_at=FIRST_END,
    )
    # The project Z0 in base64, from the list of schools.
    expect(school.id_ent, "WjA=")
    stored = appliance.json("subscriptions", "show", SUBSCRIPTION)
    expect(stored["libelleRessource"], "Le Journal des élèves")
    expect(stored["uaiEtab"], [SCHOOL])
    expect(stored["finValidite"][:19], f"{FIRST_END}T23:59:59")
    print("created")
    return school


def count(appliance: Appliance, school: Any, directory: Path) -> None:
    expect(school.has_allocations(), False)
    # The school's subscription becomes an older one, with two individual licences in use.
    files = directory / "individual"
    files.mkdir()
    (files / "subscriptions.csv").write_text(
        "idAbonnement,idRessource,debutValidite,finValidite,typeAffectation,nbLicenceGlobale,"
        f"publicCible\n{SUBSCRIPTION},{RESOURCE},{START},{FIRST_END},INDIV,9,ELEVE|ENSEIGNANT\n"
    )
    (files / "assignments.csv").write_text(
        "idAbonnement,uaiEtab,GARPersonIdentifiant\n"
        + "".join(f"{SUBSCRIPTION},{SCHOOL},{person}\n" for person in ("elv-2", "ens-1"))
    )
    appliance.run("import", files)
    expect(school.has_allocations(), True)
    counts = {
        "UAI": SCHOOL,
        "idAbonnement": SUBSCRIPTION,
        "codeProjetRessource": "null",
        "idRessource": RESOURCE,
        "cumulAffectationEleve": 1,
        "cumulAffectationEnseignant": 1,
        "cumulAffectationDocumentaliste": 0,
        "cumulAffectationAutrePersonnel": 0,
    }
    expect(school.allocations_cache, counts)
    print("counted")


def change(appliance: Appliance, school: Any) -> None:
    school.ends_at, school.project_code = LATER_END, "PRESSE"
    school.save()
    school.refresh_subscription_cache()
    listed = school.subscription_cache
    # Only the call to the hard-coded address gives this start. Without it, django-gar sends today.
    expect(listed["debutvalidite"][:19], f"{START}T00:00:00")
    expect(listed["finvalidite"][:19], f"{LATER_END}T23:59:59")
    expect((listed["uaietab"], listed["codeprojetressource"]), (SCHOOL, "PRESSE"))
    expect(listed["publiccible"], ["ELEVE", "ENSEIGNANT", "DOCUMENTALISTE", "AUTRE PERSONNEL"])
    expect(appliance.json("subscriptions", "show", SUBSCRIPTION)["typeAffectation"], "ETABL")
    print("changed")


def sign_on(appliance: Appliance) -> Browser:
    """This pupil has no assignment, and is let in because the subscription is `ETABL` again."""
    browser = Browser()
    page = browser.get(appliance.link(RESOURCE))
    expect((page.status_code, error_code(page)), (200, None))
    session = page.json()
    expect((session["user"], session["gar_uai"]), ("glenan", SCHOOL))
    expect((session["gar_profile"], bool(session["gar_ido"])), ("National_elv", True))
    expect(session.get("gar_logout"), None)
    print("signed on")
    return browser


def log_out(appliance: Appliance, browser: Browser, site: str) -> None:
    expect(logout_results(browser.get(f"{appliance.url}/logout")), {"confirmed": {"Le Journal"}})
    expect(browser.get(site).json().get("gar_logout"), True)
    print("logged out")


def delete(appliance: Appliance, school: Any) -> None:
    school.delete()
    expect(appliance.json("subscriptions", "list", "--resource", RESOURCE), [])
    expect(error_code(Browser().get(appliance.link(RESOURCE))), "not_assigned")
    print("deleted")


def expect(found: object, expected: object) -> None:
    """pytest does not run this file, so a plain `assert` would not show the values."""
    if found != expected:
        raise AssertionError(f"expected {expected!r}, found {found!r}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

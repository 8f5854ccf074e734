"""A distributor's client of the subscription service, over mutual TLS."""

from pathlib import Path
from typing import Any

import requests

from support.appliance import Appliance
from support.keys import KeyPair
from support.process import PATIENCE, free_port

DISTRIBUTOR = "123456789_0000000000000000"
SOLD = "ark:/99999/sold"


class Distributor:
    """It writes its own policy, with one resource to sell, and gets its certificate."""

    def __init__(self, directory: Path, appliance: Appliance) -> None:
        appliance.write_policy(
            "distributor",
            f"""
            [[distributor]]
            id = "{DISTRIBUTOR}"
            name = "Diffusion du Nord"

            [[platform]]
            id = "shop"
            protocol = "cas"

            [[resource]]
            id = "{SOLD}"
            title = "Manuel"
            platform = "shop"
            url = "https://shop.example/"
            distributors = ["{DISTRIBUTOR}"]
            """,
        )
        issued = appliance.json("certs", "issue", DISTRIBUTOR, "--out", directory)
        self.keys = KeyPair(Path(issued["key_file"]), Path(issued["certificate_file"]))

    def client_of(self, appliance: Appliance) -> "ServiceClient":
        """Gives the appliance a back channel, which opens at its next start."""
        port = free_port()
        appliance.configure(f'[backchannel]\nlisten = "127.0.0.1:{port}"')
        return ServiceClient(port, self.keys, appliance.dir / "certs/authority.crt")


class ServiceClient:
    """It keeps its connection open, so each thread needs a `copy`."""

    def __init__(self, port: int, keys: KeyPair, authority: Path) -> None:
        self._port, self._keys, self._authority = port, keys, authority
        self._session = requests.Session()
        self._session.trust_env = False
        self._session.cert = (str(keys.certificate), str(keys.key))
        self._session.verify = str(authority)

    def copy(self) -> "ServiceClient":
        return ServiceClient(self._port, self._keys, self._authority)

    def create(self, name: str, licences: int) -> int:
        """Returns the status, as `change` and `delete` do."""
        return self.send("PUT", name, _subscription(name, licences, SOLD)).status_code

    def change(self, name: str, licences: int, resource: str = SOLD) -> int:
        return self.send("POST", name, _subscription(name, licences, resource)).status_code

    def delete(self, name: str) -> int:
        return self.send("DELETE", name).status_code

    def licences(self, school: str | None = None) -> dict[str, int]:
        """The count of each subscription that the service lists, in this school or in any."""
        name = "<filtreNom>uaiEtab</filtreNom>"
        only = f"<filtre>{name}<filtreValeur>{school}</filtreValeur></filtre>" if school else ""
        answer = self.send("GET", "abonnements", f"<filtres>{only}</filtres>")
        assert answer.status_code == 200, answer.text
        listed: list[Any] = answer.json()["abonnements"]
        return {it["idAbonnement"]: int(it["nbLicenceGlobale"]) for it in listed}

    def send(self, method: str, path: str, body: str = "") -> requests.Response:
        url = f"https://127.0.0.1:{self._port}/{path}"
        headers = {"Content-Type": "application/xml", "Accept": "application/json"}
        return self._session.request(method, url, data=body, headers=headers, timeout=PATIENCE)


def _subscription(name: str, licences: int, resource: str) -> str:
    return f"""<abonnement xmlns="http://www.atosworldline.com/wsabonnement/v1.0/">
        <idAbonnement>{name}</idAbonnement>
        <idDistributeurCom>{DISTRIBUTOR}</idDistributeurCom>
        <idRessource>{resource}</idRessource>
        <typeIdRessource>ark</typeIdRessource>
        <libelleRessource>Manuel</libelleRessource>
        <debutValidite>2026-09-01T00:00:00</debutValidite>
        <anneeFinValidite>2034-2035</anneeFinValidite>
        <uaiEtab>9990001A</uaiEtab>
        <typeAffectation>INDIV</typeAffectation>
        <nbLicenceGlobale>{licences}</nbLicenceGlobale>
        <publicCible>ELEVE</publicCible>
        <publicCible>ENSEIGNANT</publicCible>
    </abonnement>"""

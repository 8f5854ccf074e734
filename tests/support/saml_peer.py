"""What pysaml2 needs in either role: keys, an address, metadata and logout."""

import threading
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from unittest import mock

import requests
from saml2 import BINDING_HTTP_POST, BINDING_HTTP_REDIRECT, BINDING_SOAP
from saml2.config import Config
from saml2.metadata import entity_descriptor
from saml2.xmldsig import DIGEST_SHA256, SIG_RSA_SHA256

from support.keys import KeyPair
from support.process import PATIENCE, require
from support.server import Reply, Request, Server

POST: str = BINDING_HTTP_POST
REDIRECT: str = BINDING_HTTP_REDIRECT
SOAP: str = BINDING_SOAP
SUCCESS = "urn:oasis:names:tc:SAML:2.0:status:Success"

_ONE_LOGOUT_AT_A_TIME = threading.Lock()
"""Notices come side by side, and `_usual_prefixes` changes a table that all threads share."""


class SamlPeer(Server):
    """A pysaml2 entity that trusts the metadata at one URL, and reads it at first need."""

    role: str

    def __init__(self, directory: Path, trusts: str, slo_binding: str, host: str) -> None:
        super().__init__(host)
        self.entity_id = self.metadata_url = f"{self.url}/metadata"
        self.keys = KeyPair.self_signed(directory, f"{self.role}-{self.port}")
        self.trusts = trusts
        self.slo_binding = slo_binding
        self.logout_requests: list[Any] = []
        self.logout_responses: list[Any] = []
        self._saml: Any = None
        self._lock = threading.Lock()
        self.routes["/metadata"] = lambda _: Reply(self.metadata(), content_type="text/xml")
        self.routes["/slo"] = self._single_logout

    @property
    def saml(self) -> Any:
        """pysaml2's own object."""
        with self._lock:
            if self._saml is None:
                trusted = requests.get(self.trusts, timeout=PATIENCE).text
                self._saml = self._entity(self._config([trusted]))
            return self._saml

    @property
    def partner(self) -> str:
        """The entity id in the trusted metadata."""
        (entity_id,) = self.saml.metadata.keys()
        return str(entity_id)

    def refresh_metadata(self) -> None:
        with self._lock:
            self._saml = None

    def metadata(self) -> str:
        return str(entity_descriptor(self._config([])))

    def logout_url(self, name_id: Any, session_index: str) -> str:
        """A signed LogoutRequest for the browser to carry."""
        other = "spsso" if self.role == "idp" else "idpsso"
        (service,) = self.saml.metadata.single_logout_service(self.partner, REDIRECT, other)
        _, message = self.saml.create_logout_request(
            service["location"],
            self.partner,
            name_id=name_id,
            session_indexes=[session_index],
            sign=False,
        )
        return self._encode(REDIRECT, message, service["location"], "bye").headers["Location"]

    def _entity(self, config: Any) -> Any:
        raise NotImplementedError

    def _service(self) -> dict[str, Any]:
        raise NotImplementedError

    def _config(self, trusted: list[str]) -> Any:
        keys = {"key_file": str(self.keys.key), "cert_file": str(self.keys.certificate)}
        service = self._service()
        service["endpoints"]["single_logout_service"] = [(f"{self.url}/slo", self.slo_binding)]
        algorithms = {"signing_algorithm": SIG_RSA_SHA256, "digest_algorithm": DIGEST_SHA256}
        config = Config().load(
            {
                "entityid": self.entity_id,
                "xmlsec_binary": require("xmlsec1"),
                "service": {self.role: service | algorithms},
                "metadata": {"inline": trusted},
                "encryption_keypairs": [keys],
                "allow_unknown_attributes": True,
                **keys,
                **algorithms,
            }
        )
        config.context = self.role
        return config

    def _encode(
        self, binding: str, message: Any, to: str, relay: str, answer: bool = False
    ) -> Reply:
        """pysaml2's encoding for a binding. Only a Redirect is signed at this stage."""
        http = self.saml.apply_binding(
            binding, str(message), to, relay, response=answer, sign=binding == REDIRECT
        )
        if binding == REDIRECT:
            return Reply.redirect(dict(http["headers"])["Location"])
        return Reply(http["data"], content_type="text/html" if binding == POST else "text/xml")

    def _single_logout(self, request: Request) -> Reply:
        with _ONE_LOGOUT_AT_A_TIME:
            return self._read_logout_message(request)

    def _read_logout_message(self, request: Request) -> Reply:
        params, binding = request.params, self.slo_binding
        if "SAMLResponse" in params:
            answer = self.saml.parse_logout_request_response(params["SAMLResponse"], binding)
            self.logout_responses.append(answer.response)
            return Reply("logged out")
        encoded = request.body.decode() if binding == SOAP else params["SAMLRequest"]
        with _usual_prefixes():
            parsed = self.saml.parse_logout_request(encoded, binding, **query_signature(request))
        asked = parsed.message
        self.logout_requests.append(asked)
        answer = self.saml.create_logout_response(asked, [binding], sign=binding != REDIRECT)
        to = "" if binding == SOAP else self.saml.response_args(asked, [binding])["destination"]
        return self._encode(binding, answer, to, params.get("RelayState", ""), answer=True)


def query_signature(request: Request) -> dict[str, str | None]:
    """The arguments with which pysaml2 verifies a Redirect."""
    names = {"relay_state": "RelayState", "sigalg": "SigAlg", "signature": "Signature"}
    return {argument: request.params.get(name) for argument, name in names.items()}


def _usual_prefixes() -> AbstractContextManager[object]:
    """pysaml2 rewrites a SOAP body as ns0:, ns1:... and then finds its signature broken.

    An application fixes that with ElementTree.register_namespace. This does the same, temporarily.
    """
    prefixes = {
        "urn:oasis:names:tc:SAML:2.0:protocol": "samlp",
        "urn:oasis:names:tc:SAML:2.0:assertion": "saml",
        "http://www.w3.org/2000/09/xmldsig#": "ds",
    }
    return mock.patch.dict("xml.etree.ElementTree._namespace_map", prefixes)

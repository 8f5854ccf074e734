"""pysaml2 as an identity provider. It asks for no password: tests say who is there."""

import uuid
from pathlib import Path
from typing import Any

from saml2.authn_context import PASSWORDPROTECTEDTRANSPORT
from saml2.saml import NAME_FORMAT_BASIC, NAMEID_FORMAT_TRANSIENT, NameID
from saml2.server import Server as Pysaml2Idp

from support.appliance import Appliance
from support.saml_peer import POST, REDIRECT, SamlPeer, query_signature
from support.server import Reply, Request


class SamlIdp(SamlPeer):
    """Answers each signed AuthnRequest with `attributes`."""

    role = "idp"

    def __init__(
        self,
        directory: Path,
        appliance: Appliance,
        *,
        binding: str = POST,
        slo_binding: str = REDIRECT,
        host: str = "127.0.0.1",
    ) -> None:
        super().__init__(directory, f"{appliance.url}/sp/metadata", slo_binding, host)
        self.binding = binding
        self.attributes: dict[str, list[str]] = {}
        self.sign_response = self.sign_assertion = True
        self.encrypt = False
        self.authn_requests: list[Any] = []
        self.name_ids: list[Any] = []
        self.routes["/sso"] = self._sign_on

    def logout_url_for_last(self) -> str:
        """Asks for the end of the last sign-on."""
        name_id = self.name_ids[-1]
        (statements,) = self.saml.session_db.get_authn_statements(name_id)
        statement = statements[0] if isinstance(statements, list) else statements
        return self.logout_url(name_id, statement.session_index)

    def _entity(self, config: Any) -> Any:
        return Pysaml2Idp(config=config)

    def _service(self) -> dict[str, Any]:
        return {
            "endpoints": {"single_sign_on_service": [(f"{self.url}/sso", self.binding)]},
            "want_authn_requests_signed": True,
            "policy": {"default": {"lifetime": {"minutes": 5}, "name_form": NAME_FORMAT_BASIC}},
        }

    def _sign_on(self, request: Request) -> Reply:
        asked = self.saml.parse_authn_request(
            request.params["SAMLRequest"], self.binding, **query_signature(request)
        ).message
        name_id = NameID(
            format=NAMEID_FORMAT_TRANSIENT,
            name_qualifier=self.entity_id,
            sp_name_qualifier=self.partner,
            text=uuid.uuid4().hex,
        )
        self.authn_requests.append(asked)
        self.name_ids.append(name_id)
        address = self.saml.response_args(asked, [POST])
        response = self.saml.create_authn_response(
            self.attributes,
            name_id=name_id,
            authn={"class_ref": PASSWORDPROTECTEDTRANSPORT},
            sign_response=self.sign_response,
            sign_assertion=self.sign_assertion,
            encrypt_assertion=self.encrypt,
            **address,
        )
        relay = request.params.get("RelayState", "")
        return self._encode(POST, response, address["destination"], relay, answer=True)


class Ent(SamlIdp):
    """The ENT of a project of the sample. It writes its own policy into the appliance."""

    def __init__(
        self, directory: Path, appliance: Appliance, project: str = "Z0", **options: str
    ) -> None:
        super().__init__(directory, appliance, **options)
        self.project = project
        self.sign_in_as("elv-1")
        appliance.write_policy(
            f"ent-{project}",
            f"""
            [[identity_provider]]
            id = "{project}"
            kind = "ent"
            protocol = "saml"
            entity_id = "{self.entity_id}"
            metadata = "{self.metadata_url}"
            """,
        )

    def sign_in_as(self, person: str) -> None:
        self.attributes = {"idEnt": [self.project], "GARPersonIdentifiant": [person]}

"""pysaml2 as a service provider: a publisher's platform, or a member of the sphere."""

from pathlib import Path
from typing import Any

from saml2.client import Saml2Client

from support.appliance import Appliance
from support.saml_peer import POST, REDIRECT, SamlPeer
from support.server import Reply, Request


class SamlSp(SamlPeer):
    """A visit to `/` signs on, and ends on a page that says "signed on"."""

    role = "sp"

    def __init__(
        self,
        directory: Path,
        appliance: Appliance,
        *,
        binding: str = REDIRECT,
        slo_binding: str = REDIRECT,
        host: str = "127.0.0.1",
    ) -> None:
        super().__init__(directory, f"{appliance.url}/idp/metadata", slo_binding, host)
        self.binding = binding
        self.responses: list[Any] = []
        """The Responses that pysaml2 has accepted."""
        self._outstanding: dict[str, str] = {}
        self.routes["/"] = self._ask
        self.routes["/acs"] = self._consume

    @property
    def attributes(self) -> dict[str, list[str]]:
        """The attributes of the last sign-on."""
        return dict(self.responses[-1].ava)

    def logout_url_for_last(self) -> str:
        info = self.responses[-1].session_info()
        return self.logout_url(info["name_id"], info["session_index"])

    def _entity(self, config: Any) -> Any:
        return Saml2Client(config=config)

    def _service(self) -> dict[str, Any]:
        return {
            "endpoints": {"assertion_consumer_service": [(f"{self.url}/acs", POST)]},
            "authn_requests_signed": True,
            "want_response_signed": True,
            "want_assertions_signed": True,
        }

    def _ask(self, _: Request) -> Reply:
        (service,) = self.saml.metadata.single_sign_on_service(self.partner, self.binding)
        request_id, message = self.saml.create_authn_request(
            service["location"], sign=self.binding == POST
        )
        self._outstanding[request_id] = "/"
        return self._encode(self.binding, message, service["location"], f"{self.url}/")

    def _consume(self, request: Request) -> Reply:
        assert request.params["RelayState"] == f"{self.url}/"
        encoded = request.params["SAMLResponse"]
        response = self.saml.parse_authn_request_response(encoded, POST, self._outstanding)
        assert response.assertion, "pysaml2 found no valid assertion"
        self.responses.append(response)
        return Reply("signed on")

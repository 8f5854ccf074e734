"""A fast HTTP client on one persistent connection. It tells a lost response from a refusal."""

import http.client
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, urlencode, urlsplit

from support.process import PATIENCE


class Interrupted(Exception):
    """The request may or may not have taken effect. The argument says how it ended."""


@dataclass(frozen=True)
class HttpRequest:
    target: str
    form: Mapping[str, str] | None = None
    headers: Mapping[str, str] = field(default_factory=dict)


@dataclass
class HttpResponse:
    status: int
    headers: http.client.HTTPMessage
    text: str

    @property
    def redirect(self) -> dict[str, str]:
        """The query parameters of the Location header."""
        return dict(parse_qsl(urlsplit(self.headers.get("location", "")).query))

    @property
    def code(self) -> str | None:
        """The code on an error page."""
        found = re.search(r'data-code="([^"]+)"', self.text)
        return found[1] if found else None

    @property
    def node(self) -> str:
        """Behind nginx, the node that answered."""
        return self.headers.get("x-nodes", "").split(", ")[-1]

    @property
    def resent(self) -> bool:
        """Whether nginx had first sent the request to a node that died."""
        return any(sent != "0" for sent in self.headers.get("x-sent", "").split(", ")[:-1])

    def cookie(self, name: str) -> str | None:
        """The value that the response sets. It is empty if the cookie is removed."""
        pairs = (
            line.split(";")[0].split("=", 1) for line in self.headers.get_all("set-cookie", [])
        )
        return dict(pairs).get(name)

    def __str__(self) -> str:
        return f"{self.status} {self.code or self.headers.get('location') or self.text[:200]}"


class Connection:
    def __init__(self, port: int, patience: float = PATIENCE) -> None:
        self._connection = http.client.HTTPConnection("127.0.0.1", port, timeout=patience)

    def request(self, request: HttpRequest) -> HttpResponse:
        self.send(request)
        return self.receive()

    def send(self, request: HttpRequest) -> None:
        method, body, headers = "GET", None, dict(request.headers)
        if request.form is not None:
            method, body = "POST", urlencode(request.form).encode()
            headers["Content-Type"] = "application/x-www-form-urlencoded"
        try:
            self._connection.request(method, request.target, body, headers)
        except ConnectionError:
            self.close()

    def receive(self) -> HttpResponse:
        """Reads a response. If the server hangs, the timeout fails the test."""
        try:
            raw = self._connection.getresponse()
            response = HttpResponse(raw.status, raw.headers, raw.read().decode())
        except (ConnectionError, http.client.HTTPException) as error:
            self.close()
            raise Interrupted("no answer") from error
        if response.status in (502, 503):
            raise Interrupted(str(response.status))
        return response

    def status(self, target: str) -> int | None:
        """The HTTP status, or None if there is no response."""
        try:
            return self.request(HttpRequest(target)).status
        except Interrupted as how:
            return int(str(how)) if str(how).isdigit() else None

    def close(self) -> None:
        self._connection.close()

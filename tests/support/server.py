"""A small HTTP server on loopback, on which the simulated partners are built."""

import json
import sys
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self
from urllib.parse import parse_qsl, urlsplit

from support.process import wait_for


@dataclass
class Request:
    method: str
    target: str
    headers: dict[str, str]
    """Names are in lower case, and repeated values are joined with commas."""
    body: bytes

    @property
    def path(self) -> str:
        return urlsplit(self.target).path

    @property
    def params(self) -> dict[str, str]:
        """Those of the query, and those of a posted form."""
        is_form = "x-www-form-urlencoded" in self.headers.get("content-type", "")
        form = self.body.decode() if is_form else ""
        return dict(parse_qsl(urlsplit(self.target).query) + parse_qsl(form))


@dataclass
class Reply:
    body: str | bytes = ""
    status: int = 200
    content_type: str = "text/plain; charset=utf-8"
    headers: dict[str, str] = field(default_factory=dict)

    @classmethod
    def redirect(cls, url: str) -> Self:
        return cls(status=303, headers={"Location": url})

    @classmethod
    def json(cls, document: object) -> Self:
        return cls(json.dumps(document), content_type="application/json")


class Server:
    """Answers each path from `routes`. A route that raises answers 500, with the traceback."""

    def __init__(self, host: str = "127.0.0.1") -> None:
        self.routes: dict[str, Callable[[Request], Reply]] = {}
        self.requests: list[Request] = []
        self._http = _HttpServer(("127.0.0.1", 0), _handler(self._answer))
        self.port = self._http.server_port
        self.url = f"http://{host}:{self.port}"
        threading.Thread(target=self._http.serve_forever, args=[0.02], daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.shutdown()
        self._http.server_close()

    def received(self, path: str) -> list[Request]:
        return [request for request in self.requests if request.path == path]

    def awaited(self, path: str) -> list[Request]:
        """Waits for a first request, since a logout may be answered before its notices arrive."""
        return wait_for(lambda: self.received(path), f"a request came to {path}")

    def _answer(self, request: Request) -> Reply:
        self.requests.append(request)
        route = self.routes.get(request.path)
        try:
            return route(request) if route else Reply("no such route", 404)
        except Exception:
            traceback.print_exc()
            return Reply(traceback.format_exc(), 500)


class _HttpServer(ThreadingHTTPServer):
    # Load tests open many connections at once.
    request_queue_size = 1024

    def handle_error(self, request: Any, client_address: Any) -> None:
        # A node that is killed closes its connections in the middle of a request.
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


def _handler(answer: Callable[[Request], Reply]) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            headers = {
                name.lower(): ",".join(self.headers.get_all(name, [])) for name in self.headers
            }
            received = self.rfile.read(int(headers.get("content-length", 0)))
            reply = answer(Request(self.command, self.path, headers, received))
            body = reply.body.encode() if isinstance(reply.body, str) else reply.body
            self.send_response(reply.status)
            self.send_header("Content-Type", reply.content_type)
            self.send_header("Content-Length", str(len(body)))
            for name, value in reply.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def do_POST(self) -> None:
            self.do_GET()

        def log_message(self, format: str, *args: Any) -> None:
            """`Server.requests` is the log."""

    return Handler

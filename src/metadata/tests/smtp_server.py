"""An aiosmtpd server on a free port. Prints the port, then one line for each mail."""

import asyncio
import email
import email.policy
import ssl
import sys

from aiosmtpd.smtp import SMTP, AuthResult, Envelope, LoginPassword, Session


class Printer:
    async def handle_RCPT(
        self, _server: SMTP, session: Session, envelope: Envelope, address: str, _options: list[str]
    ) -> str:
        if session.host_name != "sso.example.org":
            return "504 5.5.2 Helo command rejected: need fully-qualified hostname"
        if address.startswith("parti@"):
            return "550 5.1.1 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server: SMTP, _session: object, envelope: Envelope) -> str:
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        conclusion = mail.get_content().strip().splitlines()[-3]
        print(" ".join(envelope.rcpt_tos), mail["Subject"], conclusion, sep="|", flush=True)
        return "250 OK"


def authenticate(
    _server: SMTP, _session: object, _envelope: Envelope, _mechanism: str, given: LoginPassword
) -> AuthResult:
    return AuthResult(success=given == (b"portique", b"sesame"), handled=False)


async def serve(mode: str) -> None:
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain("tls.crt", "tls.key")
    server = await asyncio.get_running_loop().create_server(
        lambda: SMTP(
            Printer(),
            hostname="localhost",
            tls_context=tls if mode == "starttls" else None,
            authenticator=authenticate,
            auth_required=True,
            auth_require_tls=mode == "starttls",
        ),
        "127.0.0.1",
        0,
        ssl=tls if mode == "implicit" else None,
    )
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


asyncio.run(serve(sys.argv[1]))

"""The SAML messages that a browser has carried."""

import base64
import zlib
from urllib.parse import parse_qsl, urlsplit

from support.browser import Browser


def saml_messages(browser: Browser) -> list[bytes]:
    """Their XML, in order."""
    messages = []
    for request in (page.request for page in browser.trail):
        url = request.url or ""
        posted = isinstance(request.body, str)
        for name, value in parse_qsl(str(request.body) if posted else urlsplit(url).query):
            if name in ("SAMLRequest", "SAMLResponse"):
                messages.append(base64.b64decode(value) if posted else decode_redirect(value))
    return messages


def decode_redirect(value: str) -> bytes:
    return zlib.decompress(base64.b64decode(value), -zlib.MAX_WBITS)

"""The SAML messages that a browser has last_saml_message."""

import base64
import zlib
from urllib.parse import parse_qsl, urlsplit
from xml.etree.ElementTree import Element, fromstring

from support.browser import Browser


def saml_messages(browser: Browser) -> list[bytes]:
    """The XML of every SAML message that the browser has sent, in order."""
    messages = []
    for request in (page.request for page in browser.trail):
        url = request.url or ""
        posted = isinstance(request.body, str)
        for name, value in parse_qsl(str(request.body) if posted else urlsplit(url).query):
            if name in ("SAMLRequest", "SAMLResponse"):
                messages.append(base64.b64decode(value) if posted else decode_redirect(value))
    return messages


def last_saml_message(browser: Browser, field: str, to: str) -> Element:
    """The last SAML message that the browser took to an address, by POST or Redirect."""
    for request in (page.request for page in reversed(browser.trail)):
        url = str(request.url)
        posted = request.method == "POST"
        fields = dict(parse_qsl(str(request.body) if posted else urlsplit(url).query))
        if url.startswith(to) and field in fields:
            decode = base64.b64decode if posted else decode_redirect
            return fromstring(decode(fields[field]))
    raise AssertionError(f"no {field} went to {to}")


def children(message: Element) -> set[str]:
    return {child.tag.rpartition("}")[2] for child in message}


def status(message: Element) -> list[str]:
    return [code.attrib["Value"] for code in message.iterfind(".//{*}StatusCode")]


def decode_redirect(value: str) -> bytes:
    return zlib.decompress(base64.b64decode(value), -zlib.MAX_WBITS)

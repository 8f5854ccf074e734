"""What a browser carried, and what it was shown."""

import base64
import re
from urllib.parse import parse_qsl, urlsplit
from xml.etree.ElementTree import Element, fromstring

import requests

from support import Browser
from support.messages import decode_redirect

SUCCESS = "urn:oasis:names:tc:SAML:2.0:status:Success"


def carried(browser: Browser, field: str, to: str) -> Element:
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


def farewell(page: requests.Response) -> dict[str, set[str]]:
    """The lists on Portique's last page, `confirmed` and `unconfirmed`, if they are there."""
    lists = re.findall(r'<ul id="(\w+)"(.*?)</ul>', page.text, re.DOTALL)
    return {name: set(re.findall("<li>(.*?)</li>", items)) for name, items in lists}

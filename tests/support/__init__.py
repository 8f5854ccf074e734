"""What the suites share: the real binary, a browser, and partners to put around them."""

from support.appliance import ROOT, SAMPLE, Appliance, binary, portique
from support.browser import Browser, error_code
from support.keys import KeyPair
from support.oidc_idp import OidcEnt, OidcIdp
from support.process import Process, free_port, require, wait_for
from support.saml_idp import Ent, SamlIdp
from support.server import Reply, Request, Server

__all__ = [
    "ROOT",
    "SAMPLE",
    "Appliance",
    "Browser",
    "Ent",
    "KeyPair",
    "OidcEnt",
    "OidcIdp",
    "Process",
    "Reply",
    "Request",
    "SamlIdp",
    "Server",
    "binary",
    "error_code",
    "free_port",
    "portique",
    "require",
    "wait_for",
]

//! Whole journeys through a real appliance, over HTTP on loopback.

mod access_tokens;
mod attributes;
mod cas;
mod conformance;
mod discovery_cookie;
mod entitlement;
mod entry;
mod harness;
mod logout;
mod oidc_ent;
mod oidc_provider;
mod pairs;
mod routing;
mod saml_ent;
mod saml_platform;
mod session;
mod sphere;

//! Whole journeys through a real appliance, over HTTP on loopback.

mod access_tokens;
mod anonymous_load;
mod attributes;
mod authn_context;
mod cas;
mod cas_organism;
mod conformance;
mod discovery_cookie;
mod entitlement;
mod entry;
mod harness;
mod issuing;
mod logout;
mod model;
mod oidc_ent;
mod oidc_provider;
mod pairs;
mod reload;
mod resource_choice;
mod routing;
mod saml_ent;
mod saml_platform;
mod session;
mod sphere;
mod trust;

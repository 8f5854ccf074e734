//! The test rig: a real appliance on a manual clock, sample data, simulated partners and a browser.
//!
//! A simulated partner never answers a browser by itself. The browser stops at the partner's page.
//! The test then builds the partner's answer, alters it if it wants, and has the browser send it.

mod browser;
mod cas_server;
mod district;
mod durations;
mod logs;
mod mock_oidc;
mod oidc_platform;
mod platforms;
mod providers;
pub mod saml;
mod setup;
mod sphere;
mod sphere_messages;
mod stub;
mod text;
mod world;

pub use self::{
    browser::{Browser, Form, Page},
    cas_server::{CasServer, CasTicket},
    district::*,
    durations::*,
    oidc_platform::{OidcClient, Tokens, VERIFIER, claims_of},
    platforms::{SamlPlatform, SignOn},
    providers::{OidcAnswer, OidcProvider, SamlAnswer, SamlProvider},
    setup::{START, Setup, files},
    sphere::*,
    sphere_messages::*,
    stub::{Behaviour, Seen, Stub},
    text::{between, edit},
    world::World,
};
pub use crate::{protocol::params::with_params, testing::until};

//! A real appliance on a manual clock, the invented district, partners on loopback and a browser.
//!
//! Partners never answer a browser by themselves: it lands on their page, and the test has them
//! write the answer, altered or not, for the browser to carry back.

mod browser;
mod district;
mod logs;
mod oidc_platform;
mod platforms;
mod providers;
pub mod saml;
mod setup;
mod stub;
mod world;

use std::time::Duration;

pub use self::{
    browser::{Browser, Form, Page},
    district::*,
    oidc_platform::{OidcClient, Tokens, VERIFIER, claims_of},
    platforms::{CasPlatform, SamlPlatform, SignOn},
    providers::{OidcAnswer, OidcProvider, SamlAnswer, SamlProvider},
    setup::{START, Setup, files},
    stub::{Mood, Seen, Stub},
    world::World,
};
pub use crate::{protocol::params::with_params, testing::until};

pub const SECOND: Duration = Duration::from_secs(1);
pub const MINUTE: Duration = Duration::from_secs(60);
pub const HOUR: Duration = Duration::from_secs(3600);

/// Replaces the first `from`, which must be there.
#[track_caller]
pub fn edit(text: &str, from: &str, to: &str) -> String {
    assert!(text.contains(from), "no {from} in {text}");
    text.replacen(from, to, 1)
}

/// What stands between the first `start` and the next `end`.
pub fn between<'a>(text: &'a str, start: &str, end: &str) -> Option<&'a str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}

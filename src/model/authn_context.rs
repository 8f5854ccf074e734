//! Authentication context classes: how a user signed in, and what a partner asks for.

use serde::{Deserialize, Serialize};

/// The class of a sign-in when nobody says how it was made.
pub const UNSPECIFIED_CLASS: &str = "urn:oasis:names:tc:SAML:2.0:ac:classes:unspecified";

/// The ways of signing in that a partner accepts (SAML core §3.3.2.2.1).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RequestedAuthnContext {
    pub comparison: Comparison,
    /// Empty when the partner names declarations only, which no sign-in meets.
    pub classes: Vec<String>,
}

/// How the user's authentication context class must compare with those that a partner asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Comparison {
    Exact,
    Minimum,
    Maximum,
    Better,
}

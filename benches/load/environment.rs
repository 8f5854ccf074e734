//! Where the repository is, and what time it is.

/// The root of the source tree.
pub const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

/// Returns the real time.
#[expect(clippy::disallowed_methods, reason = "real servers check these times")]
pub fn now() -> chrono::DateTime<chrono::Utc> {
    chrono::Utc::now()
}

/// Returns the real time, written as SAML requires.
pub fn timestamp() -> String {
    now().to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
}

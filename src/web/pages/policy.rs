//! The content security policy of each kind of page.
//!
//! Pages with a form have no `form-action`: Chromium applies it to every redirect that follows
//! the submission, and those lead to partners, their own partners and native applications.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use url::Url;

use super::assets::{AUTO_POST_SCRIPT, AUTO_POST_STYLE};
use crate::broker::view::Choice;

const NOTHING: &str = "default-src 'none'; base-uri 'none'";
const LOOKS: &str = "style-src 'self'; img-src 'self'";

pub fn plain() -> String {
    format!("{NOTHING}; {LOOKS}; form-action 'none'; frame-ancestors 'none'")
}

/// For the pages on which a logout frame can end.
pub fn frameable() -> String {
    format!("{NOTHING}; {LOOKS}; form-action 'none'; frame-ancestors 'self'")
}

pub fn interactive() -> String {
    format!("{NOTHING}; {LOOKS}; script-src 'self'; connect-src 'self'; frame-ancestors 'none'")
}

pub fn auto_post() -> String {
    static POLICY: LazyLock<String> = LazyLock::new(|| {
        let (script, style) = (hash_source(AUTO_POST_SCRIPT), hash_source(AUTO_POST_STYLE));
        format!(
            "{NOTHING}; script-src {script}; style-src {style}; img-src data:; frame-ancestors 'none'"
        )
    });
    POLICY.clone()
}

pub fn framing(frames: &[Choice]) -> String {
    let origins: BTreeSet<_> =
        frames.iter().filter_map(|frame| origin_source(&frame.value)).collect();
    let sources: String = origins.iter().flat_map(|origin| [" ", origin]).collect();
    format!("{}; script-src 'self'; frame-src 'self'{sources}", plain())
}

fn hash_source(inline: &str) -> String {
    format!("'sha256-{}'", BASE64_STANDARD.encode(digest(&SHA256, inline.as_bytes())))
}

/// A URL's host may hold `;`, `,` or `*`, which would rewrite the policy.
fn origin_source(url: &str) -> Option<String> {
    let origin = Url::parse(url).ok()?.origin();
    let source = origin.ascii_serialization();
    (origin.is_tuple()
        && source.chars().all(|c| c.is_ascii_alphanumeric() || ":/.-_[]".contains(c)))
    .then_some(source)
}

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

const DENY_ALL: &str = "default-src 'none'; base-uri 'none'";
const OWN_STYLE_AND_IMAGES: &str = "style-src 'self'; img-src 'self'";

/// Returns the policy of a page with no script and no form.
pub fn plain() -> String {
    format!("{DENY_ALL}; {OWN_STYLE_AND_IMAGES}; form-action 'none'; frame-ancestors 'none'")
}

/// Returns the policy of a page that may be shown inside one of our logout frames.
pub fn frameable() -> String {
    format!("{DENY_ALL}; {OWN_STYLE_AND_IMAGES}; form-action 'none'; frame-ancestors 'self'")
}

/// Returns the policy of a page with a form and our search script.
pub fn interactive() -> String {
    format!(
        "{DENY_ALL}; {OWN_STYLE_AND_IMAGES}; script-src 'self'; connect-src 'self'; frame-ancestors 'none'"
    )
}

/// Returns the policy of the page that posts a form by itself, with its inline script and style.
pub fn auto_post() -> String {
    static POLICY: LazyLock<String> = LazyLock::new(|| {
        let (script, style) = (hash_source(AUTO_POST_SCRIPT), hash_source(AUTO_POST_STYLE));
        format!(
            "{DENY_ALL}; script-src {script}; style-src {style}; img-src data:; frame-ancestors 'none'"
        )
    });
    POLICY.clone()
}

/// Returns the policy of the logout page that loads the participants' URLs in frames.
pub fn framing(frames: &[Choice]) -> String {
    let origins: BTreeSet<_> =
        frames.iter().filter_map(|frame| origin_source(&frame.value)).collect();
    let sources: String = origins.iter().flat_map(|origin| [" ", origin]).collect();
    format!("{}; script-src 'self'; frame-src 'self'{sources}", plain())
}

fn hash_source(inline: &str) -> String {
    format!("'sha256-{}'", BASE64_STANDARD.encode(digest(&SHA256, inline.as_bytes())))
}

/// Returns a URL's origin, unless it holds a character such as `;`, `,` or `*` that would change
/// the policy.
fn origin_source(url: &str) -> Option<String> {
    let origin = Url::parse(url).ok()?.origin();
    let source = origin.ascii_serialization();
    (origin.is_tuple()
        && source.chars().all(|c| c.is_ascii_alphanumeric() || ":/.-_[]".contains(c)))
    .then_some(source)
}

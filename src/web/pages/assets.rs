//! The style, scripts and logo served under `/assets/`.

use aws_lc_rs::digest::{Context, SHA256};
use bytes::Bytes;

use super::overrides::Overrides;

/// The path under which the assets are served.
pub const ASSETS: &str = "/assets";
/// The inline script of the page that posts a form by itself.
pub const AUTO_POST_SCRIPT: &str =
    include_str!("../../../discovery/assets/auto_post.js").trim_ascii();
/// The inline style of that page.
pub const AUTO_POST_STYLE: &str =
    include_str!("../../../discovery/assets/auto_post.css").trim_ascii();
const STYLE: &str = include_str!("../../../discovery/assets/style.css");
const LOGO: &str = include_str!("../../../discovery/assets/logo.svg");
const SEARCH_SCRIPT: &str = include_str!("../../../discovery/assets/search.js");
const LOGOUT_SCRIPT: &str = include_str!("../../../discovery/assets/logout.js");

const JAVASCRIPT: &str = "text/javascript; charset=utf-8";
const PNG_SIGNATURE: &[u8] = b"\x89PNG\r\n\x1a\n";

/// The static files that pages link to.
pub struct Assets {
    files: [Asset; 4],
    logo_name: &'static str,
    /// A hash of all the files, which changes when any of them does.
    version: String,
}

struct Asset {
    name: &'static str,
    content_type: &'static str,
    bytes: Bytes,
}

impl Assets {
    /// Loads the built-in files, with the appliance's own style and logo if it has them.
    pub fn load(overrides: &mut Overrides) -> Self {
        let style = format!("{STYLE}\n{}", overrides.text("style.css").unwrap_or_default());
        let logo = logo(overrides);
        let logo_name = logo.name;
        let files = [
            Asset {
                name: "style.css",
                content_type: "text/css; charset=utf-8",
                bytes: style.into(),
            },
            Asset { name: "search.js", content_type: JAVASCRIPT, bytes: SEARCH_SCRIPT.into() },
            Asset { name: "logout.js", content_type: JAVASCRIPT, bytes: LOGOUT_SCRIPT.into() },
            logo,
        ];
        let mut hash = Context::new(&SHA256);
        files.iter().for_each(|file| hash.update(&file.bytes));
        Self { files, logo_name, version: hex::encode(hash.finish()).chars().take(12).collect() }
    }

    /// Returns a file's content type and bytes.
    pub fn get(&self, name: &str) -> Option<(&'static str, Bytes)> {
        self.files
            .iter()
            .find(|file| file.name == name)
            .map(|file| (file.content_type, file.bytes.clone()))
    }

    /// Returns a file's URL, with the version that lets browsers cache it.
    pub fn url(&self, name: &str) -> String {
        format!("{ASSETS}/{name}?v={}", self.version)
    }

    pub fn logo_url(&self) -> String {
        self.url(self.logo_name)
    }
}

fn logo(overrides: &mut Overrides) -> Asset {
    let svg = overrides.bytes("logo.svg");
    if svg.as_ref().is_some_and(|svg| !is_svg(svg)) {
        overrides.fault("logo.svg", "this is not an SVG image", "export the logo as SVG or PNG");
    }
    let Some(png) = overrides.bytes("logo.png") else {
        return Asset {
            name: "logo.svg",
            content_type: "image/svg+xml",
            bytes: svg.map_or(LOGO.into(), Bytes::from),
        };
    };
    if !png.starts_with(PNG_SIGNATURE) {
        overrides.fault("logo.png", "this is not a PNG image", "export the logo as SVG or PNG");
    }
    if svg.is_some() {
        overrides.fault("logo.png", "there is a logo.svg too", "keep one of them");
    }
    Asset { name: "logo.png", content_type: "image/png", bytes: png.into() }
}

/// Tells whether a file looks like SVG. Zero bytes are ignored, so that UTF-16 is accepted.
fn is_svg(bytes: &[u8]) -> bool {
    String::from_utf8_lossy(bytes).replace('\0', "").contains("<svg")
}

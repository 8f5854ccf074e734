//! The paths that the core sends browsers to. Each protocol's own paths are beside its routes.

use crate::{
    config::Settings,
    protocol::{base64, params},
};

/// The link to a resource (GAR §3.3.1).
pub const ENTRY: &str = "/domaineGar";
/// The page that asks for the user's school.
pub const WAYF: &str = "/wayf";
/// The page that lists members' services and our own applications.
pub const PORTAL: &str = "/portal";
/// Carries a sign-on on after a redirect.
pub const RESUME: &str = "/resume";
/// Where the discovery service sends its answer.
pub const DISCOVERY_RESPONSE: &str = "/sp/discovered";
/// Our own page of authentication operators.
pub const CHOOSE_OPERATOR: &str = "/sp/choose";
/// Carries a logout on to the next partner.
pub const CONTINUE_LOGOUT: &str = "/logout/continue";
/// The image that keeps a session from idling out.
pub const KEEPALIVE: &str = "/keepalive.gif";

/// The link that opens a resource, as an ENT would write it.
pub fn entry_url(settings: &Settings, resource: &str, school: Option<&str>) -> String {
    let school = school.map(|uai| base64::encode(uai.as_bytes()));
    let mut query = vec![("idRessource", resource)];
    query.extend(school.as_deref().map(|school| ("idEtab", school)));
    params::with_params(&settings.address(ENTRY), &query)
}

//! Toward publishers, members and our own applications: each file reads one protocol's request
//! into a neutral one, and issues its answer.

pub mod application;
pub mod cas;
mod entry;
pub mod oidc;
mod portal;
pub mod resource_list;
mod saml;

use url::Url;

use super::{Visit, request::Login};
use crate::{
    model::{Platform, Resource, WithoutSession},
    rules::addresses,
};

impl Visit {
    /// Auth017: the resource at this URL, or above it if its platform allows sub-paths.
    fn resource_at(&self, url: &Url) -> Option<&Resource> {
        let at = |place: &Url| addresses::resource_for(url, self.policies().resources_at(place));
        at(url).or_else(|| {
            let mut above = std::iter::successors(addresses::parent(url), addresses::parent);
            above.find_map(|place| at(&place)).filter(|resource| {
                self.platform_of(resource).is_ok_and(|platform| platform.allow_subpaths)
                    && addresses::is_within(&resource.url, url)
            })
        })
    }

    fn only_resource(&self, platform: &str) -> Option<&Resource> {
        let mut resources = self.policies().resources_of(platform);
        resources.next().filter(|_| resources.next().is_none())
    }
}

/// For CAS and SAML platforms (GAR §4.4.7).
fn login_for(platform: &Platform, passive: bool) -> Login {
    match platform.without_session {
        _ if passive => Login::Never,
        WithoutSession::Refuse => Login::Renewal,
        WithoutSession::Discover => Login::Allowed,
    }
}

//! Lets the rule that chooses the resource of a request look resources up in the policies.

use url::Url;

use crate::{config::Policies, model::Resource, rules::resource_choice::Catalogue};

impl Catalogue for Policies {
    fn resource(&self, id: &str) -> Option<&Resource> {
        self.resource(id)
    }

    fn resources_at(&self, url: &Url) -> impl Iterator<Item = &Resource> {
        self.resources_at(url)
    }

    fn resources_of(&self, platform: &str) -> impl Iterator<Item = &Resource> {
        self.resources_of(platform)
    }

    fn allows_subpaths(&self, platform: &str) -> bool {
        self.platform(platform).is_some_and(|platform| platform.allow_subpaths)
    }
}

//! What people sign on to: publishers' resources, members' services, our own applications.

use std::collections::BTreeMap;

use url::Url;

use super::PartnerId;

/// A digital resource that a publisher serves from one of its platforms.
#[derive(Clone, Debug)]
pub struct Resource {
    pub id: String,
    pub title: String,
    pub platform: String,
    /// The access URL, which no other resource may have (GAR §4.4.3).
    pub url: Url,
    pub attributes: Vec<String>,
    pub attributes_approved: bool,
    /// The distributors that may sell it.
    pub distributors: Vec<String>,
    pub native: Vec<NativeClient>,
    /// The resources that may call this one, which makes it a common technical resource (RTC).
    pub callers: Vec<String>,
    /// The resources at the head of this one's families.
    pub families: Vec<String>,
    /// The resources of the family that this one links to.
    pub calls: Vec<String>,
}

/// The OIDC registration of a resource's mobile or desktop app.
#[derive(Clone, Debug)]
pub struct NativeClient {
    pub client_id: String,
    pub redirect_uris: Vec<Url>,
}

/// A service of a sphere member, as its convention describes it.
#[derive(Clone, Debug)]
pub struct Service {
    pub audience: String,
    /// Defaults to the operator's name.
    pub name: String,
    pub url: Url,
    pub release: Release,
}

/// One of our own applications, behind a reverse proxy that asks `/auth`.
#[derive(Clone, Debug)]
pub struct Application {
    pub audience: String,
    /// Defaults to the URL's host.
    pub name: String,
    pub url: Url,
    /// The rights (PAGM) that a user must all have to enter.
    pub require_pagm: Vec<String>,
    /// What the application is told when the appliance is itself the authentication operator.
    pub release: Release,
}

/// The attributes and rights to put in an identification vector (VI), the Interops-S assertion.
#[derive(Clone, Debug, Default)]
pub struct Release {
    pub attributes: Vec<String>,
    /// Maps each right (PAGM) to the profiles that get it. `*` means everyone.
    pub pagm: BTreeMap<String, Vec<String>>,
}

impl Resource {
    /// The platform that serves this resource.
    pub fn partner(&self) -> PartnerId {
        PartnerId::Platform(self.platform.clone())
    }

    /// The heads of its families. A resource that calls others and names no head is its own.
    pub fn family_heads(&self) -> &[String] {
        if self.families.is_empty() && !self.calls.is_empty() {
            std::slice::from_ref(&self.id)
        } else {
            &self.families
        }
    }

    /// Whether this is a common technical resource (RTC), which other resources call.
    pub fn is_technical(&self) -> bool {
        !self.callers.is_empty()
    }
}

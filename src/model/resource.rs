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
    pub catalogue: super::Catalogue,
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
    /// The rights of which a user must have one, unless there are none.
    pub require_any_pagm: Vec<String>,
    /// The authentication context classes that may enter, or none for all.
    pub require_authn_context: Vec<String>,
    /// The other members' operators whose people may enter, with the rights that each may grant.
    /// `*` means any right. If it is unset, every operator may grant anything.
    pub accept: Option<BTreeMap<String, Vec<String>>>,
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

impl Application {
    /// The rights that an authentication operator may grant here. `None` if it is not accepted.
    pub fn rights_accepted_from(&self, operator: &str) -> Option<Vec<&str>> {
        match &self.accept {
            Some(accept) => Some(accept.get(operator)?.iter().map(String::as_str).collect()),
            None => Some(vec!["*"]),
        }
    }

    /// Whether a sign-in of this class may enter.
    pub fn accepts_class(&self, class: &str) -> bool {
        let required = &self.require_authn_context;
        required.is_empty() || required.iter().any(|it| it == class)
    }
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

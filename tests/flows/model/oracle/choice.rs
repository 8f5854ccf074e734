//! Which resource a request is for, and in which school.

use super::Model;
use crate::flows::model::{
    catalogue::{Partner, Resource, School},
    step::{Address, Request},
};

impl Model {
    /// Predicts which resource a request is for, if any. The error is a reason to refuse.
    pub fn resource_of(
        &self,
        browser: usize,
        request: Request,
    ) -> Result<Option<Resource>, &'static str> {
        let resource = match request {
            Request::Wayf(_) | Request::Member(_) => return Ok(None),
            Request::Link(resource, _) | Request::Cas(Address::Of(resource)) => resource,
            Request::Saml(Some(Address::Of(resource) | Address::Below(resource))) => resource,
            // The Issuer decides.
            Request::Saml(None | Some(Address::NoUrl)) => Resource::Histoire,
            Request::Cas(_) | Request::Saml(_) => return Err("the URL is no resource's"),
            Request::Oidc { native: true, id_ressource, .. } => (id_ressource)
                .is_none_or(|named| named == Resource::Anglais)
                .then_some(Resource::Anglais)
                .ok_or("the resource is not the app's")?,
            Request::Oidc { redirect: Some(at), id_ressource: Some(named), .. } if at != named => {
                return Err("redirect_uri and idRessource disagree");
            }
            Request::Oidc { redirect, id_ressource, .. } => {
                let link = |id: usize| self.sessions[id].latest_link.get(&Partner::Oidc).copied();
                (redirect.or(id_ressource).or_else(|| self.live_in(browser).and_then(link)))
                    .filter(|resource| resource.platform() == Partner::Oidc)
                    .ok_or("nothing names a resource of the client")?
            }
        };
        Ok(Some(resource))
    }

    pub fn school_of(
        &self,
        session: usize,
        resource: Option<Resource>,
        request: Request,
    ) -> School {
        let session = &self.sessions[session];
        let entered = resource.and_then(|resource| session.entered.get(&resource).copied());
        request.school().or(entered).unwrap_or(session.school)
    }

    /// Records what a granted request says about later ones.
    pub fn enter(&mut self, session: usize, resource: Resource, request: Request) {
        let school = self.school_of(session, Some(resource), request);
        let session = &mut self.sessions[session];
        session.entered.insert(resource, school);
        session.school = request.school().unwrap_or(session.school);
        if let Request::Link(..) = request {
            session.latest_link.insert(resource.platform(), resource);
        }
    }
}

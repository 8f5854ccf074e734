//! Writes each request as its partner would, and reads the answer.

use super::{Credentials, Driver};
use crate::{
    flows::{
        harness::{OidcClient, Page, ark, saml, with_params},
        model::{
            catalogue::{Partner, Resource},
            step::{Address, Request},
        },
    },
    model::Attributes,
    protocol::base64,
};

impl Driver<'_> {
    pub(super) fn url_of(&self, request: Request) -> String {
        let world = &self.appliance.world;
        match request {
            Request::Wayf(school) => with_params(&world.at("/wayf"), &[("school", school.uai())]),
            Request::Link(resource, school) => world.link(&resource.name(), school.uai()),
            Request::Cas(service) => {
                with_params(&world.at("/login"), &[("service", &self.spell(Partner::Cas, service))])
            }
            Request::Saml(relay_state) => {
                let relay_state = relay_state.map(|address| self.spell(Partner::Saml, address));
                let (to, xml) = (world.saml.sso("Redirect"), world.saml.request("Redirect", ""));
                saml::redirect(&to, &xml, relay_state.as_deref(), None)
            }
            Request::Oidc { native, redirect, id_ressource, id_etab } => {
                let url = self.client(native, redirect).login_url("");
                let (url, _) = url.split_once("&idRessource=").unwrap();
                let resource = id_ressource.map(|resource| ark(&resource.name()));
                let school = id_etab.map(|school| base64::encode(school.uai().as_bytes()));
                let clues = [("idRessource", resource), ("idEtab", school)];
                let given = clues.iter().filter_map(|(name, it)| Some((*name, it.as_deref()?)));
                given.fold(url.into(), |url, clue| with_params(&url, &[clue]))
            }
            Request::Member(member) => self.appliance.member(member).login_url(""),
        }
    }

    /// What the partner received at the end of the browser's journey, or else the refusal.
    pub(super) fn read_answer(
        &self,
        request: Request,
        page: &Page,
    ) -> Result<(Credentials, Attributes), String> {
        let (world, mut got) = (&self.appliance.world, Credentials::default());
        let refusal = || {
            let error = page.param("error_description").unwrap_or_else(|| page.error().into());
            format!("{} at {}: {error}", page.status, page.url.path())
        };
        let arrives = |url: String| (page.place() == url).then_some(()).ok_or_else(refusal);
        let mut attributes = Attributes::new();
        match request {
            Request::Wayf(_) => arrives(world.at("/portal"))?,
            Request::Link(to, _) => arrives(self.spell(to.platform(), Address::Of(to)))?,
            Request::Cas(_) => {
                got.code = Some(page.param("ticket").ok_or_else(refusal)?);
                got.handle.clone_from(&got.code);
            }
            Request::Oidc { native, redirect, .. } => {
                let client = self.client(native, redirect);
                // An error page at our own callback has a `code` too, which is the ENT's.
                arrives(client.redirect_uri.clone())?;
                got.code = Some(page.param("code").ok_or_else(refusal)?);
                got.client = Some(client);
            }
            Request::Saml(_) => {
                arrives(world.saml.stub.url("/acs"))?;
                let assertion = world.saml.accept(page)?;
                (got.handle, attributes) = (assertion.session_index, assertion.attributes);
                got.access_token = attributes.get("ACCESS_TOKEN").map(|token| token.concat());
            }
            Request::Member(member) => {
                arrives(self.appliance.stub(member).url("/acs"))?;
                let vi = self.appliance.member(member).accept(page)?;
                (got.handle, attributes) = (vi.session_index.clone(), vi.attributes.clone());
                got.vi = Some(vi);
            }
        }
        Ok((got, attributes))
    }

    fn client(&self, native: bool, redirect: Option<Resource>) -> OidcClient {
        let world = &self.appliance.world;
        let mut client = if native { world.app.clone() } else { world.oidc.clone() };
        if let Some(resource) = redirect {
            client.redirect_uri = self.spell(Partner::Oidc, Address::Of(resource));
        }
        client
    }

    fn spell(&self, platform: Partner, address: Address) -> String {
        let stub = self.appliance.stub(platform);
        match address {
            Address::Of(resource) => stub.url(&resource.path()),
            Address::Below(resource) => stub.url(&resource.path()) + "/chapitre1",
            Address::Undeclared => stub.url("/histoire-ancienne"),
            Address::NoUrl => "ss:mem:4f2a".into(),
        }
    }
}

//! Gathers the attributes that a resource or a service is approved for (Auth019).

use std::collections::BTreeMap;

use super::{
    Visit,
    access::{Member, Pass},
    opaque::{Purpose, Token},
    refusal::Refusal,
};
use crate::{
    model::{Attributes, PersonKey, Release, Resource, Session},
    rules::{
        attributes::{self, Facts},
        pagm,
    },
    trace::{Event, Kind},
};

const ACCESS_TOKEN: &str = "ACCESS_TOKEN";

impl Visit {
    pub(super) async fn attributes(
        &self,
        member: &Member,
        resource: &Resource,
    ) -> Result<Attributes, Refusal> {
        let mut released = self.draw(member, &resource.attributes, &resource.id).await?;
        self.add_family(&mut released, member, resource).await?;
        Ok(released)
    }

    /// For CAS and SAML, where the access token travels as an attribute (RG5).
    pub(super) async fn attributes_with_token(
        &self,
        pass: &Pass<'_>,
    ) -> Result<Attributes, Refusal> {
        let mut released = self.attributes(&pass.member, pass.resource).await?;
        if pass.platform.access_token {
            let token =
                self.seal(Purpose::Access, &Token::new(&pass.session.id, &pass.participant));
            released.insert(ACCESS_TOKEN.to_owned(), vec![token]);
        }
        Ok(released)
    }

    /// The attributes and PAGM of a VI.
    pub(super) async fn vi_attributes(
        &self,
        session: &Session,
        release: &Release,
        audience: &str,
    ) -> Result<Attributes, Refusal> {
        let mut wanted = release.attributes.clone();
        wanted.push("PRO".to_owned());
        let mut released = self.known_of(session, &wanted, audience).await?;
        let granted = pagm::granted(release, released.get("PRO").map_or(&[], Vec::as_slice));
        if !release.attributes.iter().any(|code| code == "PRO") {
            released.remove("PRO");
        }
        // Rights come from the convention alone, whatever an upstream provider claims.
        released.remove(pagm::ATTRIBUTE);
        attributes::set(&mut released, pagm::ATTRIBUTE, granted);
        Ok(released)
    }

    /// From the directory, or from what the provider asserted of a person who is in no export.
    pub(super) async fn known_of(
        &self,
        session: &Session,
        wanted: &[String],
        audience: &str,
    ) -> Result<Attributes, Refusal> {
        let person = &session.identity.person;
        let Some(asserted) = &session.identity.asserted else {
            let member = self.member(person, session.school.as_deref()).await?;
            return self.draw(&member, wanted, audience).await;
        };
        let mut known = asserted.clone();
        known.retain(|name, _| wanted.contains(name));
        self.add_ido(&mut known, wanted, person, audience);
        Ok(known)
    }

    /// For a ticket, a code or tokens, which `what` names.
    pub(super) fn issue_event(&self, person: &PersonKey, resource: &Resource, what: &str) -> Event {
        let event = self.event(Kind::Issued).user(person).partner(&resource.partner());
        event.service(&resource.id).detail(what)
    }

    /// Drops the attributes that a reload has withdrawn since they were gathered.
    pub(super) fn keep_approved(&self, attributes: &mut Attributes, resource: &Resource) {
        let with_token = self.platform_of(resource).is_ok_and(|platform| platform.access_token);
        attributes.retain(|code, _| {
            attributes::is_approved(&resource.attributes, code)
                || (with_token && code == ACCESS_TOKEN)
        });
    }

    /// Names the attributes, never their values.
    pub(super) fn release_event(
        &self,
        person: &PersonKey,
        resource: &Resource,
        attributes: &Attributes,
    ) -> Event {
        let event = self.event(Kind::Release).user(person).partner(&resource.partner());
        event.service(&resource.id).attributes(attributes.keys())
    }

    async fn draw(
        &self,
        Member { key, person, membership }: &Member,
        approved: &[String],
        audience: &str,
    ) -> Result<Attributes, Refusal> {
        let mut nomenclature = BTreeMap::new();
        for query in attributes::mef_queries(approved, membership) {
            if let Some(stat11) = self.directory().mef_stat11(&query).await? {
                nomenclature.insert(query, stat11);
            }
        }
        let facts =
            Facts { project: &key.project, person, membership, nomenclature: &nomenclature };
        let mut released = attributes::release(approved, &facts);
        self.add_ido(&mut released, approved, key, audience);
        Ok(released)
    }

    /// Computed at each request, for technical resources (RG4) as for the others.
    fn add_ido(
        &self,
        to: &mut Attributes,
        approved: &[String],
        person: &PersonKey,
        audience: &str,
    ) {
        if approved.iter().any(|code| code == "IDO") {
            attributes::set(to, "IDO", vec![self.ido(person, audience)]);
        }
    }

    /// GAR §5.2.2: only for a person who may open the head of the family.
    async fn add_family(
        &self,
        released: &mut Attributes,
        member: &Member,
        resource: &Resource,
    ) -> Result<(), Refusal> {
        let approved = |code| resource.attributes.iter().any(|approved| approved == code);
        let head =
            resource.family.as_ref().or((!resource.calls.is_empty()).then_some(&resource.id));
        let Some(head) = head.filter(|_| approved("IDC") || approved("LRA")) else { return Ok(()) };
        if self.entitlement(member, self.resource(head)?).await?.is_err() {
            return Ok(());
        }
        if approved("IDC") {
            attributes::set(
                released,
                "IDC",
                vec![format!("{head}_{}", self.ido(&member.key, head))],
            );
        }
        if approved("LRA") {
            let mut urls = Vec::new();
            for called in &resource.calls {
                let called = self.resource(called)?;
                if self.entitlement(member, called).await?.is_ok() {
                    urls.push(called.url.to_string());
                }
            }
            attributes::set(released, "LRA", urls);
        }
        Ok(())
    }
}

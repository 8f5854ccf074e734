//! Attributes in exchange for an access token, whichever protocol gave it (Auth027, GAR §4.4.8).

use serde_json::{Map, Value};

use crate::{
    broker::{Channel, Visit, access::check_approval, opaque::Purpose, refusal::Refusal},
    model::{Attributes, Link, Participant, Resource, Session},
    protocol::params::Params,
    rules::tokens::{self, AccessMode, Relation, TokenFault},
};

#[derive(Debug)]
pub enum UserinfoError {
    Rule(TokenFault),
    /// RGAT08, or a fault of ours.
    Refused(Refusal),
}

impl Visit {
    pub async fn userinfo(
        &self,
        bearer: Option<&str>,
        params: &Params,
    ) -> Result<Value, UserinfoError> {
        let sealed = bearer.or(params.get("access_token")).ok_or(TokenFault::Missing)?;
        let token = self.unseal(Purpose::Access, sealed).ok_or(TokenFault::Expired)?;
        let (session, participant) = self.sign_on_of(&token).await?.ok_or(TokenFault::Expired)?;
        let own = self.policies().resource(&participant.target);
        let own = own.filter(|own| participant.partner == Some(own.partner()));
        let own = own.ok_or(TokenFault::Expired)?;

        let standard = self.platform_of(own)?.standard_userinfo;
        let wanted = params.get("idRessource").or(standard.then_some(&own.id));
        let wanted = wanted.ok_or(TokenFault::NoResource)?;
        let mode = params.get("access_mode").or(standard.then_some("web"));
        let mode = AccessMode::parse(mode.unwrap_or_default())?;
        let wanted = self.resource(wanted).map_err(|_| TokenFault::UnknownResource)?;
        let relation = tokens::relation(own, wanted)?;
        self.check_userinfo_caller(&participant, wanted, relation)?;

        let (person, school) = (&session.identity.person, participant.school.as_deref());
        if mode == AccessMode::Reporting {
            // RGAT10 gives these two, of the token's own resource, if they are approved.
            check_approval(own)?;
            let member = self.member(person, school).await?;
            let mut attributes = Attributes::from([
                ("IDO".to_owned(), vec![self.ido(person, &own.id)]),
                ("UAI".to_owned(), vec![member.membership.uai]),
            ]);
            self.keep_approved(&mut attributes, own);
            self.trace(self.release_event(person, own, &attributes))?;
            return Ok(flat(attributes).into());
        }
        let attributes = self.release_for_token(&session, school, wanted, relation).await?;

        let mut claims = flat(attributes);
        // Each caller of a technical resource can read its subject too, so they must not share one.
        let audience = if wanted.platform == own.platform {
            own.partner().to_string()
        } else {
            format!("{} called by {}", wanted.partner(), own.partner())
        };
        let sub = self.pseudonym(person, &audience);
        claims.insert("id".to_owned(), sub.clone().into());
        claims.insert("sub".to_owned(), sub.into());
        claims.insert("auth_time".to_owned(), session.identity.authenticated_at.timestamp().into());
        if let (Link::Oidc { client_id, redirect_uri, .. }, Relation::Same) =
            (&participant.link, relation)
        {
            claims.insert("client_id".to_owned(), client_id.as_str().into());
            claims.insert("service".to_owned(), redirect_uri.as_str().into());
        }
        Ok(claims.into())
    }

    /// The caller is the platform of the resource asked about, or else a pupil's own app.
    fn check_userinfo_caller(
        &self,
        participant: &Participant,
        wanted: &Resource,
        relation: Relation,
    ) -> Result<(), Refusal> {
        let from_app = matches!(participant.link, Link::Oidc { native: true, .. })
            && relation == Relation::Same
            && self.channel == Channel::Public;
        if from_app { Ok(()) } else { self.check_caller(&wanted.partner()) }
    }

    /// Only another resource of the same platform needs a licence of its own (RGAT05 to RGAT08).
    async fn release_for_token(
        &self,
        session: &Session,
        school: Option<&str>,
        wanted: &Resource,
        relation: Relation,
    ) -> Result<Attributes, Refusal> {
        let person = &session.identity.person;
        if relation == Relation::SamePlatform {
            let pass = self.pass(session, school, wanted).await?;
            let attributes = self.attributes(&pass.member, wanted).await?;
            let event = self.release_event(person, wanted, &attributes);
            return self.issue_without_sign_on(&pass, event).await.map(|()| attributes);
        }
        check_approval(wanted)?;
        let attributes = self.attributes(&self.member(person, school).await?, wanted).await?;
        self.trace(self.release_event(person, wanted, &attributes)).map(|()| attributes)
    }
}

/// GAR §5.2.2.3: a lone value is a string, and several are an array.
fn flat(attributes: Attributes) -> Map<String, Value> {
    let value = |values: Vec<String>| match <[String; 1]>::try_from(values) {
        Ok([lone]) => Value::from(lone),
        Err(several) => Value::from(several),
    };
    attributes.into_iter().map(|(name, values)| (name, value(values))).collect()
}

impl From<TokenFault> for UserinfoError {
    fn from(fault: TokenFault) -> Self {
        Self::Rule(fault)
    }
}

impl From<Refusal> for UserinfoError {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

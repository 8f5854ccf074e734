//! Simulated identity providers: an ENT over SAML, and ENTs and guichets over OIDC.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{
    browser::{Form, Page},
    district::Person,
    durations::MINUTE,
    mock_oidc::{self, Grant, MockProvider},
    saml,
    stub::Stub,
    text::{between, edit},
};
use crate::{
    model::Clock,
    pki::{Certificate, KeyPair, random, testing::key_pair},
    protocol::{
        oidc,
        params::with_params,
        saml::{
            Binding,
            metadata::{Endpoint, Idp, Keys, Publication},
        },
    },
};

/// Serves `/metadata`, and takes requests at `/sso` and `/slo`.
pub struct SamlProvider {
    pub stub: Stub,
    pub entity_id: String,
    pub key: Arc<KeyPair>,
    /// What `/metadata` says since the last [`Self::publish`].
    pub role: Idp,
    clock: Clock,
}

/// A Response that is not signed yet. Its session is `name-ID` and `index-ID`, for the person's id.
#[derive(Clone)]
pub struct SamlAnswer {
    /// Holds `{assertion}`.
    pub response: String,
    pub assertion: String,
    pub response_key: Option<Arc<KeyPair>>,
    pub assertion_key: Option<Arc<KeyPair>>,
    pub encrypt_for: Option<Certificate>,
    pub acs: String,
    pub relay_state: Option<String>,
}

/// The mock OpenID provider on its own server. Browsers come to `/authorize` and `/logout`.
pub struct OidcProvider {
    pub id: &'static str,
    pub stub: Stub,
    pub key: Arc<KeyPair>,
    clock: Clock,
    mock: Arc<MockProvider>,
}

/// An answer that a test can alter before it is issued. Its session is `sub-ID` and `sid-ID`, for
/// the person's id.
#[derive(Clone)]
pub struct OidcAnswer {
    pub claims: Value,
    pub userinfo: Value,
    pub key: Arc<KeyPair>,
    /// The appliance's callback URL, with the `state` parameter.
    pub callback: String,
    pub challenge: Option<String>,
    pub provider: Arc<MockProvider>,
}

impl SamlProvider {
    pub async fn start(name: &str, key: Arc<KeyPair>, clock: &Clock) -> Self {
        let stub = Stub::start(name).await;
        let at =
            |path| [Binding::Redirect, Binding::Post].map(|it| Endpoint::new(it, stub.url(path)));
        let keys = Keys { signing: vec![key.certificate().clone()], ..Keys::default() };
        let role = Idp { keys, sso: at("/sso").into(), slo: at("/slo").into(), ..Idp::default() };
        let provider = Self { entity_id: stub.url("/saml"), stub, key, role, clock: clock.clone() };
        provider.publish();
        provider
    }

    pub fn publish(&self) {
        let (entity_id, idp) = (&self.entity_id, Some(&self.role));
        self.stub.serve(
            "/metadata",
            Publication { entity_id, display_name: "ENT", idp, sp: None }.to_xml(),
        );
    }

    /// Answers the AuthnRequest that the browser brought. Like many ENTs, it names no school.
    #[track_caller]
    pub fn answer(&self, asked: &Page, Person { project, id, .. }: Person) -> SamlAnswer {
        assert_eq!(asked.place(), self.stub.url("/sso"), "{}", asked.error());
        let (request, now) = (saml::received(asked), self.clock.now());
        let acs = saml::attribute(request.xml(), "AssertionConsumerServiceURL");
        let answers = format!("InResponseTo=\"{}\"", saml::attribute(request.xml(), "ID"));
        let (start, end) = (saml::instant(now), saml::instant(now + 5 * MINUTE));
        let attribute = |name, value| {
            format!(
                "<saml:Attribute Name=\"{name}\"><saml:AttributeValue>{value}</saml:AttributeValue></saml:Attribute>"
            )
        };
        let statements = format!(
            "<saml:Subject><saml:NameID>name-{id}</saml:NameID>\
             <saml:SubjectConfirmation Method=\"urn:oasis:names:tc:SAML:2.0:cm:bearer\">\
             <saml:SubjectConfirmationData NotOnOrAfter=\"{end}\" Recipient=\"{acs}\" {answers}/>\
             </saml:SubjectConfirmation></saml:Subject>\
             <saml:Conditions NotBefore=\"{start}\" NotOnOrAfter=\"{end}\"><saml:AudienceRestriction>\
             <saml:Audience>{}</saml:Audience></saml:AudienceRestriction></saml:Conditions>\
             <saml:AuthnStatement AuthnInstant=\"{start}\" SessionIndex=\"index-{id}\"><saml:AuthnContext>\
             <saml:AuthnContextClassRef>urn:oasis:names:tc:SAML:2.0:ac:classes:Password\
             </saml:AuthnContextClassRef></saml:AuthnContext></saml:AuthnStatement>\
             <saml:AttributeStatement>{}{}</saml:AttributeStatement>",
            request.claimed_issuer(),
            attribute("idEnt", project),
            attribute("GARPersonIdentifiant", id),
        );
        let heading = format!("Destination=\"{acs}\" {answers}");
        let content = saml::status("Success") + "{assertion}";
        SamlAnswer {
            response: saml::message("samlp:Response", &self.entity_id, now, &heading, &content),
            assertion: saml::message("saml:Assertion", &self.entity_id, now, "", &statements),
            response_key: Some(self.key.clone()),
            assertion_key: None,
            encrypt_for: None,
            acs,
            relay_state: request.relay_state().map(Into::into),
        }
    }
}

impl SamlAnswer {
    #[track_caller]
    pub fn in_response(self, from: &str, to: &str) -> Self {
        Self { response: edit(&self.response, from, to), ..self }
    }

    #[track_caller]
    pub fn in_assertion(self, from: &str, to: &str) -> Self {
        Self { assertion: edit(&self.assertion, from, to), ..self }
    }

    /// Sets what follows `start` in the assertion, up to the next quote or tag.
    #[track_caller]
    pub fn set(self, start: &str, value: &str) -> Self {
        let end = if start.ends_with('"') { "\"" } else { "<" };
        let old = format!("{start}{}", between(&self.assertion, start, end).expect(start));
        self.in_assertion(&old, &format!("{start}{value}"))
    }

    pub fn xml(&self) -> String {
        let sign = |xml: &str, key: &Option<Arc<KeyPair>>| {
            key.as_ref().map_or(xml.to_owned(), |key| saml::sign(xml, key))
        };
        let mut assertion = sign(&self.assertion, &self.assertion_key);
        if let Some(recipient) = &self.encrypt_for {
            assertion = saml::encrypt(&assertion, recipient);
        }
        sign(&self.response.replace("{assertion}", &assertion), &self.response_key)
    }

    pub fn form(&self) -> Form {
        saml::post(&self.acs, &self.xml(), self.relay_state.as_deref())
    }
}

impl OidcProvider {
    pub const CLIENT_ID: &str = mock_oidc::CLIENT_ID;
    pub const CLIENT_SECRET: &str = mock_oidc::CLIENT_SECRET;

    pub async fn start(id: &'static str, clock: &Clock) -> Self {
        let stub = Stub::start(&id.to_lowercase()).await;
        let key = key_pair(1);
        let mock = Arc::new(MockProvider::new(&stub.origin, oidc::published_keys([&*key]), true));
        for path in mock_oidc::PATHS {
            let mock = mock.clone();
            stub.on(path, move |seen| {
                let authorization =
                    seen.headers.get("authorization").map(|it| it.to_str().unwrap());
                mock.answer(path, authorization.unwrap_or_default(), &seen.body)
            });
        }
        Self { id, stub, key, clock: clock.clone(), mock }
    }

    pub fn configuration(&self) -> Value {
        self.mock.configuration()
    }

    /// Answers the request that the browser brought.
    #[track_caller]
    pub fn answer(&self, asked: &Page, Person { project, id, uai }: Person) -> OidcAnswer {
        assert_eq!(asked.place(), self.stub.url("/authorize"), "{}", asked.error());
        let now = self.clock.now().timestamp();
        let person = json!({
            "sub": format!("sub-{id}"), "sid": format!("sid-{id}"), "auth_time": now,
            "idEnt": project, "GARPersonIdentifiant": id, "UAI": uai,
        });
        let claims = self.mock.claims(now, &asked.need("nonce"), person);
        OidcAnswer {
            userinfo: claims.clone(),
            claims,
            key: self.key.clone(),
            callback: with_params(&asked.need("redirect_uri"), &[("state", &asked.need("state"))]),
            challenge: asked.param("code_challenge"),
            provider: self.mock.clone(),
        }
    }
}

impl OidcAnswer {
    /// Sets a claim of the ID token. Null removes it.
    pub fn with(mut self, claim: &str, value: impl Into<Value>) -> Self {
        self.claims[claim] = value.into();
        self.claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        self
    }

    /// Issues the code, and gives the address that takes it back.
    pub fn url(&self) -> String {
        let code = random::hex(16);
        let id_token = oidc::sign(&self.key, "JWT", &self.claims).unwrap();
        let (userinfo, challenge) = (self.userinfo.clone(), self.challenge.clone());
        self.provider.issue(&code, Grant { id_token, userinfo, challenge });
        with_params(&self.callback, &[("code", &code)])
    }
}

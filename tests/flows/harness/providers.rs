//! Where people authenticate: an ENT over SAML, and ENTs and guichets over OIDC.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{Form, MINUTE, Page, Person, Stub, between, edit, saml, with_params};
use crate::{
    model::Clock,
    pki::{Certificate, KeyPair, random, testing::key_pair},
    protocol::{
        base64,
        oidc::{self, pkce},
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

/// Serves its configuration, `/jwks`, `/token` and `/userinfo`. Browsers come to `/authorize`
/// and `/logout`.
pub struct OidcProvider {
    pub id: &'static str,
    pub stub: Stub,
    pub key: Arc<KeyPair>,
    clock: Clock,
    /// By code, which is the access token too.
    grants: Grants,
}

/// What the provider is about to say. Its session is `sub-ID` and `sid-ID`, for the person's id.
#[derive(Clone)]
pub struct OidcAnswer {
    pub claims: Value,
    pub userinfo: Value,
    pub key: Arc<KeyPair>,
    /// With the state.
    pub callback: String,
    pub challenge: Option<String>,
    pub grants: Grants,
}

pub type Grants = Arc<Mutex<HashMap<String, OidcAnswer>>>;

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

    /// To the AuthnRequest that the browser brought. Like many ENTs, it names no school.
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
    pub const CLIENT_ID: &str = "portique";
    pub const CLIENT_SECRET: &str = "secret-of-the-appliance";

    pub async fn start(id: &'static str, clock: &Clock) -> Self {
        let stub = Stub::start(&id.to_lowercase()).await;
        let provider =
            Self { id, stub, key: key_pair(1), clock: clock.clone(), grants: Arc::default() };
        let (stub, grants) = (&provider.stub, provider.grants.clone());
        stub.serve("/.well-known/openid-configuration", provider.configuration());
        stub.serve("/jwks", oidc::published_keys([&*provider.key]));
        stub.on("/token", move |seen| {
            let client = format!("{}:{}", Self::CLIENT_ID, Self::CLIENT_SECRET);
            let basic = format!("Basic {}", base64::encode(client.as_bytes()));
            let (code, proof) =
                (seen.params.get("code").unwrap(), seen.params.get("code_verifier"));
            match grants.lock().get(code).filter(|it| it.challenge == proof.map(pkce::challenge)) {
                Some(grant) if seen.headers["authorization"] == basic => {
                    let id_token = oidc::sign(&grant.key, "JWT", &grant.claims).unwrap();
                    (200, json!({ "id_token": id_token, "access_token": code }).to_string())
                }
                _ => (400, json!({ "error": "invalid_grant" }).to_string()),
            }
        });
        let grants = provider.grants.clone();
        stub.on("/userinfo", move |seen| {
            let token =
                seen.headers["authorization"].to_str().unwrap().trim_start_matches("Bearer ");
            (200, grants.lock()[token].userinfo.to_string())
        });
        provider
    }

    pub fn configuration(&self) -> Value {
        json!({
            "issuer": self.stub.origin,
            "authorization_endpoint": self.stub.url("/authorize"),
            "token_endpoint": self.stub.url("/token"),
            "userinfo_endpoint": self.stub.url("/userinfo"),
            "end_session_endpoint": self.stub.url("/logout"),
            "jwks_uri": self.stub.url("/jwks"),
            "code_challenge_methods_supported": ["S256"],
        })
    }

    /// To the request that the browser brought.
    #[track_caller]
    pub fn answer(&self, asked: &Page, Person { project, id, uai }: Person) -> OidcAnswer {
        assert_eq!(asked.place(), self.stub.url("/authorize"), "{}", asked.error());
        let now = self.clock.now().timestamp();
        let claims = json!({
            "iss": self.stub.origin, "aud": Self::CLIENT_ID, "nonce": asked.need("nonce"),
            "iat": now, "exp": now + 300, "auth_time": now,
            "sub": format!("sub-{id}"), "sid": format!("sid-{id}"),
            "idEnt": project, "GARPersonIdentifiant": id, "UAI": uai,
        });
        OidcAnswer {
            userinfo: claims.clone(),
            claims,
            key: self.key.clone(),
            callback: with_params(&asked.need("redirect_uri"), &[("state", &asked.need("state"))]),
            challenge: asked.param("code_challenge"),
            grants: self.grants.clone(),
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
        self.grants.lock().insert(code.clone(), self.clone());
        with_params(&self.callback, &[("code", &code)])
    }
}

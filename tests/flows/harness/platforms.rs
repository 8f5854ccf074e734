//! Publishers over CAS and SAML. A resource `NAME` is at `/NAME`, and notices come to `/logout`.

use std::{slice, sync::Arc};

use super::{
    browser::{Browser, Page},
    durations::MINUTE,
    saml,
    stub::Stub,
};
use crate::{
    model::{Attributes, Clock},
    pki::{Certificate, KeyPair},
    protocol::{
        params::with_params,
        saml::{
            Acceptance, Assertion, Binding, Expected, Signature, Trust,
            metadata::{Acs, Endpoint, Keys, Publication, Sp},
            response,
        },
        xml,
    },
};

const CAS: &str = "http://www.yale.edu/tp/cas";

/// What a platform learnt, in any protocol.
#[derive(Clone, Debug)]
pub struct SignOn {
    pub user: String,
    /// What a logout notice will quote: the ticket, the SessionIndex or the `sid`.
    pub session: String,
    pub attributes: Attributes,
}

pub struct CasPlatform {
    pub stub: Stub,
    appliance: String,
}

/// Serves `/metadata`, takes Responses at `/acs`, and confirms a logout by SOAP.
pub struct SamlPlatform {
    pub stub: Stub,
    pub entity_id: String,
    pub key: Arc<KeyPair>,
    /// What `/metadata` says since the last [`Self::publish`].
    pub role: Sp,
    appliance: String,
    trusted: Certificate,
    clock: Clock,
}

impl SignOn {
    /// The only value of an attribute.
    #[track_caller]
    pub fn one(&self, code: &str) -> &str {
        match self.attributes.get(code).map(Vec::as_slice) {
            Some([value]) => value,
            other => panic!("{code} is {other:?}"),
        }
    }
}

impl CasPlatform {
    pub async fn start(name: &str, appliance: &str) -> Self {
        Self { stub: Stub::start(name).await, appliance: appliance.into() }
    }

    pub fn service(&self, resource: &str) -> String {
        self.stub.url(&format!("/{resource}"))
    }

    pub fn login_url(&self, resource: &str) -> String {
        with_params(&format!("{}/login", self.appliance), &[("service", &self.service(resource))])
    }

    pub async fn ticket(&self, browser: &Browser, resource: &str) -> String {
        browser.get(&self.login_url(resource)).await.need("ticket")
    }

    /// Validates a ticket by CAS 3, in XML. The error is the protocol's code.
    pub async fn validate(&self, resource: &str, ticket: &str) -> Result<SignOn, String> {
        self.validate_at("/p3/serviceValidate", resource, ticket).await
    }

    pub async fn validate_at(
        &self,
        path: &str,
        resource: &str,
        ticket: &str,
    ) -> Result<SignOn, String> {
        let document = xml::parse(self.ask(path, resource, ticket).await.body.as_bytes()).unwrap();
        if let Some(failure) = document.root().child(CAS, "authenticationFailure") {
            return Err(failure.attribute("code").unwrap().into());
        }
        let success = document.root().child(CAS, "authenticationSuccess").unwrap();
        let mut attributes = Attributes::new();
        for value in success.child(CAS, "attributes").unwrap().children() {
            attributes.entry(value.name().into()).or_default().push(value.text());
        }
        Ok(SignOn {
            user: success.child(CAS, "user").unwrap().text(),
            session: ticket.into(),
            attributes,
        })
    }

    pub async fn ask(&self, path: &str, resource: &str, ticket: &str) -> Page {
        let query = [("service", &*self.service(resource)), ("ticket", ticket)];
        Browser::new().fetch(&with_params(&format!("{}{path}", self.appliance), &query), &[]).await
    }

    pub async fn sign_on(&self, browser: &Browser, resource: &str) -> SignOn {
        self.validate(resource, &self.ticket(browser, resource).await).await.unwrap()
    }
}

impl SamlPlatform {
    pub async fn start(
        name: &str,
        key: Arc<KeyPair>,
        appliance: &str,
        trusted: &Certificate,
        clock: &Clock,
    ) -> Self {
        let stub = Stub::start(name).await;
        let role = Sp {
            keys: Keys { signing: vec![key.certificate().clone()], ..Keys::default() },
            acs: vec![Acs { location: stub.url("/acs"), index: 0, is_default: None }],
            slo: vec![Endpoint::new(Binding::Soap, stub.url("/logout"))],
            ..Sp::default()
        };
        let (entity_id, appliance) = (stub.url("/sp"), appliance.into());
        let platform = Self {
            stub,
            entity_id,
            key,
            role,
            appliance,
            trusted: trusted.clone(),
            clock: clock.clone(),
        };
        platform.publish();
        platform
    }

    pub fn publish(&self) {
        let (entity_id, sp) = (&self.entity_id, Some(&self.role));
        self.stub.serve(
            "/metadata",
            Publication { entity_id, display_name: "Éditeur", idp: None, sp }.to_xml(),
        );
        let (issuer, key, clock) = (entity_id.clone(), self.key.clone(), self.clock.clone());
        self.stub.on("/logout", move |seen| {
            let answers = format!("InResponseTo=\"{}\"", saml::attribute(&seen.body, "ID"));
            let success = saml::status("Success");
            let response =
                saml::message("samlp:LogoutResponse", &issuer, clock.now(), &answers, &success);
            (200, saml::soap(&saml::sign(&response, &key)))
        });
    }

    /// `binding` is `Redirect` or `POST`.
    pub fn sso(&self, binding: &str) -> String {
        format!("{}/idp/profile/SAML2/{binding}/SSO", self.appliance)
    }

    pub fn request(&self, binding: &str, attributes: &str) -> String {
        let attributes = format!("Destination=\"{}\" {attributes}", self.sso(binding));
        saml::message("samlp:AuthnRequest", &self.entity_id, self.clock.now(), &attributes, "")
    }

    /// An unsigned request by redirect, with the resource's URL as its RelayState.
    pub fn login_url(&self, resource: &str, attributes: &str) -> String {
        let relay_state = self.stub.url(&format!("/{resource}"));
        saml::redirect(
            &self.sso("Redirect"),
            &self.request("Redirect", attributes),
            Some(&relay_state),
            None,
        )
    }

    /// Checks the Response that the browser brought. The error is its status, or its fault.
    #[track_caller]
    pub fn accept(&self, page: &Page) -> Result<Assertion, String> {
        let (message, acs) = (saml::received(page), self.stub.url("/acs"));
        assert_eq!(page.place(), acs);
        let (issuer, now) = (format!("{}/idp/metadata", self.appliance), self.clock.now());
        let request = message.claimed_in_response_to().map(str::to_owned);
        let acceptance = Acceptance {
            expected: Expected {
                issuer: &issuer,
                destination: &acs,
                now,
                max_age: MINUTE,
                skew: MINUTE,
            },
            trust: Trust { certificates: slice::from_ref(&self.trusted), allow_sha1: false },
            response_signature: Signature::Required,
            decryption_keys: &[&self.key],
            audiences: &[&self.entity_id],
            recipients: &[&acs],
            in_response_to: request.as_deref(),
        };
        response::accept(message, &acceptance).map_err(|error| match error {
            crate::protocol::saml::Error::Status(status) => status.to_string(),
            fault => fault.to_string(),
        })
    }

    pub async fn sign_on(&self, browser: &Browser, resource: &str) -> SignOn {
        let page = browser.get(&self.login_url(resource, "")).await;
        let Assertion { name_id, session_index, attributes, .. } = self.accept(&page).unwrap();
        SignOn { user: name_id.value, session: session_index.unwrap(), attributes }
    }
}

//! Simulated members of the sphere, and applications that the appliance protects.

use std::{slice, sync::Arc};

use super::{
    browser::{Browser, Page},
    district::Person,
    durations::MINUTE,
    providers::{SamlAnswer, SamlProvider},
    saml,
    setup::Setup,
    sphere_messages::{TRANSIENT, logout_request, logout_response, signed},
    stub::Stub,
    world::World,
};
use crate::{
    model::Clock,
    pki::{Certificate, KeyPair, random, testing::key_pair},
    protocol::{
        params::with_params,
        saml::{
            Acceptance, Assertion, Binding, Error, Expected, Signature, Trust,
            metadata::{Acs, EncryptionKey, Endpoint, Keys, Publication, Sp},
            response,
        },
    },
};

pub const SSO: &str = "/idp/profile/SAML2/Redirect/SSO";
pub const SLO: &str = "/idp/profile/SAML2/Redirect/SLO";

/// A member that is a service operator. Browsers come to `/acs` and `/slo`, and servers to `/soap`.
pub struct Member {
    pub stub: Stub,
    pub entity_id: String,
    /// Its service's audience and URL.
    pub service: String,
    pub key: Arc<KeyPair>,
    appliance: String,
    trusted: Certificate,
    clock: Clock,
}

/// A member that authenticates its users and issues VIs to the appliance.
pub struct AuthenticationOperator {
    pub idp: SamlProvider,
    appliance: String,
    clock: Clock,
}

/// One of the appliance's own applications, at its audience.
#[derive(Clone)]
pub struct App {
    pub url: String,
}

impl Member {
    /// `terms` are further keys of its convention.
    pub async fn join(setup: &mut Setup, name: &str, terms: &str) -> Self {
        let stub = Stub::start(name).await;
        let member = Self {
            entity_id: format!("urn:interops:999000001:sp:{name}"),
            service: stub.url("/compte"),
            stub,
            key: key_pair(3),
            appliance: setup.url.clone(),
            trusted: setup.certificate.clone(),
            clock: setup.clock.clone(),
        };
        member.publish(Vec::new());
        let Self { entity_id, service, stub: Stub { origin, .. }, .. } = &member;
        setup.policies(&format!(
            "[[operator]]
             entity_id = '{entity_id}'\nname = '{name}'\nroles = ['service']
             metadata = '{origin}/metadata'\n{terms}
             [[operator.service]]
             audience = '{service}'\nurl = '{service}'\nattributes = ['NOM']
             pagm = {{ CONSULTATION = ['*'], GESTION = ['National_ens'] }}"
        ));
        member
    }

    /// Adds a SOAP logout endpoint to the metadata. Call it before the appliance starts.
    pub fn offering_soap(self) -> Self {
        self.publish(vec![Endpoint::new(Binding::Soap, self.stub.url("/soap"))]);
        let (issuer, clock) = (self.entity_id.clone(), self.clock.clone());
        self.stub.on("/soap", move |seen| {
            (200, saml::soap(&logout_response(&issuer, clock.now(), "", &seen.body)))
        });
        self
    }

    pub fn request(&self, attributes: &str) -> String {
        let attributes = format!("Destination=\"{}{SSO}\" {attributes}", self.appliance);
        let conditions = format!(
            "<saml:Conditions><saml:AudienceRestriction><saml:Audience>{}</saml:Audience>\
             </saml:AudienceRestriction></saml:Conditions>",
            self.service
        );
        let now = self.clock.now();
        saml::message("samlp:AuthnRequest", &self.entity_id, now, &attributes, &conditions)
    }

    /// Signed, with the RelayState `état 1`.
    pub fn send(&self, path: &str, xml: &str) -> String {
        saml::redirect(&format!("{}{path}", self.appliance), xml, Some("état 1"), Some(&self.key))
    }

    pub fn login_url(&self, attributes: &str) -> String {
        self.send(SSO, &self.request(attributes))
    }

    /// Checks the Response that the browser brought. The error is its signed status.
    #[track_caller]
    pub fn accept(&self, page: &Page) -> Result<Assertion, String> {
        let (message, acs) = (saml::received(page), self.stub.url("/acs"));
        assert_eq!(page.place(), acs);
        let (issuer, now) = (format!("{}/idp/metadata", self.appliance), self.clock.now());
        let request = message.claimed_in_response_to().map(str::to_owned);
        let (max_age, skew) = (MINUTE, MINUTE);
        let acceptance = Acceptance {
            expected: Expected { issuer: &issuer, destination: &acs, now, max_age, skew },
            trust: Trust { certificates: slice::from_ref(&self.trusted), allow_sha1: true },
            response_signature: Signature::Required,
            decryption_keys: &[&self.key],
            audiences: &[&self.service, &self.entity_id],
            recipients: &[&acs, &self.entity_id],
            in_response_to: request.as_deref(),
        };
        response::accept(message, &acceptance).map_err(|error| match error {
            Error::Status(status) => status.to_string(),
            fault => panic!("{fault}"),
        })
    }

    pub async fn sign_on(&self, browser: &Browser) -> Assertion {
        self.accept(&browser.get(&self.login_url("")).await).unwrap()
    }

    pub fn logout_request(&self, vi: &Assertion) -> String {
        let (to, now) = (format!("{}{SLO}", self.appliance), self.clock.now());
        logout_request(&self.entity_id, now, &to, &vi.name_id.value, &vi.id)
    }

    /// Answers the LogoutRequest that the browser brought, which must be signed.
    #[track_caller]
    pub fn logout_response(&self, asked: &Page) -> String {
        assert_eq!(asked.place(), self.stub.url("/slo"), "{}", asked.error());
        let (to, request) = (format!("{}{SLO}", self.appliance), signed(asked, &self.trusted));
        logout_response(&self.entity_id, self.clock.now(), &to, &request)
    }

    pub fn reply(&self, asked: &Page, xml: &str) -> String {
        let to = format!("{}{SLO}", self.appliance);
        saml::redirect(&to, xml, asked.param("RelayState").as_deref(), Some(&self.key))
    }

    #[track_caller]
    pub fn confirm(&self, asked: &Page) -> String {
        self.reply(asked, &self.logout_response(asked))
    }

    /// How many LogoutRequests came through a browser, and how many by SOAP.
    pub fn told(&self) -> (usize, usize) {
        let visits = self.stub.seen("/slo");
        let requests = visits.iter().filter(|seen| seen.params.contains("SAMLRequest"));
        (requests.count(), self.stub.seen("/soap").len())
    }

    fn publish(&self, mut slo: Vec<Endpoint>) {
        slo.push(Endpoint::new(Binding::Redirect, self.stub.url("/slo")));
        let certificate = self.key.certificate().clone();
        let role = Sp {
            keys: Keys {
                signing: vec![certificate.clone()],
                encryption: vec![EncryptionKey::ours(certificate)],
            },
            acs: vec![Acs { location: self.stub.url("/acs"), index: 0, is_default: None }],
            discovery_responses: vec![self.stub.url("/discovered")],
            slo,
            ..Sp::default()
        };
        let (entity_id, sp) = (&self.entity_id, Some(&role));
        let metadata = Publication { entity_id, display_name: "Membre", idp: None, sp };
        self.stub.serve("/metadata", metadata.to_xml());
    }
}

impl AuthenticationOperator {
    /// `terms` are further keys of its convention.
    pub async fn join(setup: &mut Setup, name: &str, terms: &str) -> Self {
        let idp = SamlProvider::start(name, key_pair(4), &setup.clock).await;
        setup.policies(&format!(
            "[[operator]]
             entity_id = '{}'\nname = '{name}'\nroles = ['authentication']
             metadata = '{}/metadata'\n{terms}",
            idp.entity_id, idp.stub.origin,
        ));
        Self { idp, appliance: setup.url.clone(), clock: setup.clock.clone() }
    }

    /// Picks this operator if discovery asks, and stops at its AuthnRequest.
    pub async fn ask(&self, browser: &Browser, target: &str) -> Page {
        let login = with_params(&format!("{}/sp/login", self.appliance), &[("target", target)]);
        let mut page = browser.get(&login).await;
        if page.url.path() == "/discovery" {
            page = browser.submit(&page.form().with("operator", &self.idp.entity_id)).await;
        }
        assert_eq!(page.place(), self.idp.stub.url("/sso"), "{}", page.error());
        page
    }

    /// Builds a VI (Interops §3.6.1) for the user `assure-1`, whose PAGM is `CONSULTATION`.
    pub fn vi(&self, asked: Option<&Page>, audience: &str) -> SamlAnswer {
        let (request, now) = (asked.map(saml::received), self.clock.now());
        let answers = request.as_ref().map(|request| saml::attribute(request.xml(), "ID"));
        let answers = answers.map(|id| format!("InResponseTo=\"{id}\"")).unwrap_or_default();
        let (issuer, appliance, id) = (&self.idp.entity_id, &self.appliance, random::uuid());
        let [start, issued, end] = [now - MINUTE, now, now + 5 * MINUTE].map(saml::instant);
        let assertion = format!(
            r#"<saml:Assertion Version="2.0" IssueInstant="{issued}" ID="uuid:{id}"
                 xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion">
              <saml:Issuer>{issuer}</saml:Issuer>
              <saml:Subject>
                <saml:NameID Format="{TRANSIENT}">assure-1</saml:NameID>
                <saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">
                  <saml:SubjectConfirmationData NotOnOrAfter="{end}" {answers}
                    Recipient="{appliance}/sp/metadata"/>
                </saml:SubjectConfirmation>
              </saml:Subject>
              <saml:Conditions NotOnOrAfter="{end}" NotBefore="{start}">
                <saml:AudienceRestriction><saml:Audience>{audience}</saml:Audience></saml:AudienceRestriction>
              </saml:Conditions>
              <saml:AuthnStatement AuthnInstant="{issued}" SessionIndex="uuid:{id}">
                <saml:AuthnContext><saml:AuthnContextClassRef>
                  urn:oasis:names:tc:SAML:2.0:ac:classes:Password
                </saml:AuthnContextClassRef></saml:AuthnContext>
              </saml:AuthnStatement>
              <saml:AttributeStatement>
                <saml:Attribute Name="PAGM"><saml:AttributeValue> CONSULTATION </saml:AttributeValue></saml:Attribute>
                <saml:Attribute Name="NOM"><saml:AttributeValue>Lefèvre</saml:AttributeValue></saml:Attribute>
              </saml:AttributeStatement>
            </saml:Assertion>"#
        );
        let acs = format!("{appliance}/sp/acs");
        let heading = format!("Destination=\"{acs}\" {answers}");
        let content = saml::status("Success") + "{assertion}";
        SamlAnswer {
            response: saml::message("samlp:Response", issuer, now, &heading, &content),
            assertion,
            response_key: Some(self.idp.key.clone()),
            assertion_key: None,
            encrypt_for: None,
            acs,
            relay_state: asked.and_then(|page| page.param("RelayState")),
        }
    }

    /// Gives the VI that opened the application.
    pub async fn open(&self, browser: &Browser, app: &App) -> SamlAnswer {
        let vi = self.vi(Some(&self.ask(browser, &app.url).await), &app.url);
        let page = browser.submit(&vi.form()).await;
        assert_eq!(page.place(), app.url, "{}", page.error());
        vi
    }
}

impl App {
    /// Declares an application on a host of its own. `terms` are further keys of its policy.
    pub async fn add(setup: &mut Setup, name: &str, terms: &str) -> Self {
        Self { url: Stub::start(name).await.url("/") }.declare(setup, name, terms)
    }

    pub fn below(&self, setup: &mut Setup, name: &str, terms: &str) -> Self {
        Self { url: format!("{}{name}/", self.url) }.declare(setup, name, terms)
    }

    /// Opens the application in a browser that has a session.
    pub async fn open(&self, world: &World, browser: &Browser) -> Page {
        browser.get(&with_params(&world.at("/sp/login"), &[("target", &self.url)])).await
    }

    fn declare(self, setup: &mut Setup, name: &str, terms: &str) -> Self {
        let url = &self.url;
        setup.policies(&format!(
            "[[application]]\nname = '{name}'\naudience = '{url}'\nurl = '{url}'\n{terms}"
        ));
        self
    }
}

/// The usual world, and one service operator.
pub async fn with_member(terms: &str) -> (World, Member) {
    let mut setup = Setup::new().await;
    let member = Member::join(&mut setup, "retraite", terms).await;
    (setup.start().await, member)
}

/// The usual world, one authentication operator, and an application that needs `CONSULTATION`.
pub async fn with_auth_operator(terms: &str) -> (World, AuthenticationOperator, App) {
    let mut setup = Setup::new().await;
    let auth_operator = AuthenticationOperator::join(&mut setup, "caisse", terms).await;
    let app = App::add(&mut setup, "dossier", "require_pagm = ['CONSULTATION']").await;
    (setup.start().await, auth_operator, app)
}

/// Sends the request that a reverse proxy sends to `/auth`.
pub async fn auth(world: &World, browser: &Browser, url: &str) -> Page {
    browser.fetch(&world.at("/auth"), &[("x-original-url", url)]).await
}

/// Chooses the person's school, has the provider answer, and follows where that leads.
pub async fn through_wayf(world: &World, browser: &Browser, wayf: &Page, person: Person) -> Page {
    assert_eq!(wayf.url.path(), "/wayf", "{}", wayf.error());
    let page = browser.get(&with_params(wayf.url.as_str(), &[("school", person.uai)])).await;
    world.authenticate(browser, page, person).await
}

pub async fn is_signed_in(world: &World, browser: &Browser) -> bool {
    browser.copy().fetch(&world.at("/portal"), &[]).await.status == 200
}

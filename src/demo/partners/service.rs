//! What publishers and members have in common: showing what they received.

use anyhow::Result;
use http::Method;
use serde_json::{Map, Value};

use super::{Scene, not_found};
use crate::{
    demo::{
        cast::{self, Role, TECHNICAL_RESOURCE, Text},
        page::{Action, Content},
    },
    model::Attributes,
    protocol::params::with_params,
    web::reply::Reply,
};

pub const PIXEL_ATTRIBUTE: &str = "KEEPALIVE_URL";

impl Scene<'_> {
    /// `/`. It signs nobody in, so that it shows whether a session has really ended.
    pub(super) fn service(&self, logout: &str) -> Result<Reply> {
        match (self.path(), self.visitor()) {
            ("/", Some(visitor)) => self.show(&self.signed_in(visitor.received, logout)),
            ("/", None) => self.show(&self.signed_out()),
            _ => Ok(not_found()),
        }
    }

    pub(super) fn signed_in(&self, mut received: Attributes, logout: &str) -> Content {
        let first = |name: &str| received.get(name).and_then(|values| values.first()).cloned();
        let welcome = self.frame.say("Bienvenue", "Welcome");
        let title = first("PRE").map_or(welcome.into(), |name| format!("{welcome}, {name}"));
        let mut buttons = vec![self.logout_button(logout)];
        buttons.extend(first("ACCESS_TOKEN").map(|token| Action {
            field: Some(("token", token)),
            ..Action::link(
                self.frame.say("Partager le jeton", "Share the token"),
                self.map.partner(TECHNICAL_RESOURCE, "/"),
            )
        }));
        if self.partner.id == "maths" {
            let label = self
                .frame
                .say("Étape suivante\u{a0}: la Caisse des bourses", "Next step: the grants office");
            buttons.insert(0, Action::link(label, self.map.partner("bourses", "/enter")));
        }
        let pixel = received.remove(PIXEL_ATTRIBUTE).and_then(|mut urls| urls.pop());
        let lead = self.frame.pick(how_it_knows(self.partner.role));
        Content { state: "signed-in", title, lead, received, buttons, pixel, ..Content::default() }
    }

    pub(super) fn signed_out(&self) -> Content {
        let entry = match self.partner.role {
            role if role.is_web_resource() => self.map.entry(self.partner.id, "", ""),
            role if role.is_provider() => "/".into(),
            Role::TechnicalResource => self.map.entry("maths", "", ""),
            _ => "/enter".into(),
        };
        Content {
            state: "signed-out",
            title: self.frame.say("Aucune session", "No session").into(),
            lead: self.frame.say(
                "Ce site ne vous connaît pas, ou ne vous connaît plus.",
                "This site does not know you, or no longer does.",
            ),
            buttons: vec![Action::link(self.frame.say("Se connecter", "Sign in"), entry)],
            ..Content::default()
        }
    }

    pub(super) fn logout_button(&self, url: &str) -> Action {
        Action::link(self.frame.say("Se déconnecter", "Log out"), url)
    }

    /// It has no session: a resource posts it an access token (GAR §4.4.8).
    pub(super) async fn technical_resource(&self) -> Result<Reply> {
        let Some(token) = self.params.get("token") else { return self.service("") };
        let received = self.userinfo(token, "rtc").await?;
        self.show(&self.signed_in(received, &self.map.portique("/logout")))
    }

    pub(super) async fn userinfo(&self, token: &str, mode: &str) -> Result<Attributes> {
        let query = [("idRessource", &*cast::resource_id(self.partner.id)), ("access_mode", mode)];
        let url = with_params(&self.map.portique("/oidc/oidcProfile"), &query);
        let body = self.send(self.request(Method::GET, &url)?.bearer_auth(token)).await?;
        let mut claims: Map<_, _> = serde_json::from_slice(&body)?;
        claims.retain(|name, _| crate::model::ATTRIBUTE_CODES.contains(&name.as_str()));
        Ok(attributes(claims))
    }
}

/// From JSON in which a lone value may be a string.
pub fn attributes(claims: Map<String, Value>) -> Attributes {
    let values = |value: Value| match value {
        Value::String(lone) => vec![lone],
        several => serde_json::from_value(several).unwrap_or_default(),
    };
    claims.into_iter().map(|(name, value)| (name, values(value))).collect()
}

fn how_it_knows(role: Role) -> Text {
    match role {
        Role::CasPublisher => [
            "Ce site a validé un ticket CAS auprès de Portique.",
            "This site validated a CAS ticket with Portique.",
        ],
        Role::SamlPublisher => [
            "Ce site a déchiffré une assertion SAML et vérifié sa signature.",
            "This site decrypted a SAML assertion and verified its signature.",
        ],
        Role::Member => [
            "Ce membre a trouvé votre opérateur, puis vérifié le vecteur d’identification signé.",
            "This member found your operator, then verified the signed identification vector.",
        ],
        Role::Application => [
            "Le Portique de la ville a vérifié vos droits. L’application ne lit que des en-têtes.",
            "The town’s Portique checked your rights. The application only reads headers.",
        ],
        Role::TechnicalResource => [
            "Le manuel a confié son jeton d’accès à ce service, qui obtient ses propres attributs.",
            "The book handed its access token to this service, which gets attributes of its own.",
        ],
        _ => [
            "Ce client a échangé un code contre des jetons, avec PKCE, puis lu vos attributs.",
            "This client traded a code for tokens, with PKCE, then read your attributes.",
        ],
    }
}

//! The pages that simulated publishers and members share, which show the attributes received.

use anyhow::Result;
use http::Method;
use serde_json::{Map, Value};

use super::request::{PartnerRequest, not_found};
use crate::{
    demo::{
        catalog::{self, EXAMS, Partner, Role, TECHNICAL_RESOURCE, Text},
        page::{Action, Content},
    },
    endpoint::Reply,
    model::Attributes,
    protocol::params::with_params,
};

/// The attribute that carries the URL of the keep-alive pixel.
pub const PIXEL_ATTRIBUTE: &str = "KEEPALIVE_URL";

/// Serves the home page. It never starts a sign-on, so it shows whether a session has really ended.
pub fn home_page(cx: &PartnerRequest<'_>, logout: &str) -> Result<Reply> {
    match (cx.path(), cx.session()) {
        ("/", Some(session)) => cx.show(&signed_in(cx, session.received, logout)),
        ("/", None) => cx.show(&signed_out(cx)),
        _ => Ok(not_found()),
    }
}

/// Builds the page for a user who has a session.
pub fn signed_in(cx: &PartnerRequest<'_>, mut received: Attributes, logout: &str) -> Content {
    let first = |name: &str| received.get(name).and_then(|values| values.first()).cloned();
    let welcome = cx.layout.translate("Bienvenue", "Welcome");
    let title = first("PRE").map_or(welcome.into(), |name| format!("{welcome}, {name}"));
    let mut buttons = vec![logout_button(cx, logout)];
    buttons.extend(first("ACCESS_TOKEN").map(|token| Action {
        field: Some(("token", token)),
        ..Action::link(
            cx.layout.translate("Partager le jeton", "Share the token"),
            cx.urls.partner(TECHNICAL_RESOURCE, "/"),
        )
    }));
    if cx.partner.id == "maths" {
        let label = cx.layout.translate(
            "Étape suivante\u{a0}: la Caisse des bourses",
            "Next step: the grants office",
        );
        buttons.insert(0, Action::link(label, cx.urls.partner("bourses", "/enter")));
    }
    let pixel = received.remove(PIXEL_ATTRIBUTE).and_then(|mut urls| urls.pop());
    let lead = cx.layout.pick(sign_on_description(cx.partner));
    Content { state: "signed-in", title, lead, received, buttons, pixel, ..Content::default() }
}

/// Builds the page for a user who has no session.
pub fn signed_out(cx: &PartnerRequest<'_>) -> Content {
    let entry = match cx.partner.role {
        role if role.is_web_resource() => cx.urls.entry(cx.partner.id, "", ""),
        role if role.is_provider() => "/".into(),
        Role::TechnicalResource => cx.urls.entry("maths", "", ""),
        _ => cx.url("/enter"),
    };
    Content {
        state: "signed-out",
        title: cx.layout.translate("Aucune session", "No session").into(),
        lead: cx.layout.translate(
            "Ce site ne vous connaît pas, ou ne vous connaît plus.",
            "This site does not know you, or no longer does.",
        ),
        buttons: vec![Action::link(cx.layout.translate("Se connecter", "Sign in"), entry)],
        ..Content::default()
    }
}

/// Builds the button that logs out at `url`.
pub fn logout_button(cx: &PartnerRequest<'_>, url: &str) -> Action {
    Action::link(cx.layout.translate("Se déconnecter", "Log out"), url)
}

/// Answers a request to the technical resource. It has no session: another resource posts an access
/// token to it (GAR §4.4.8).
pub async fn technical_resource(cx: &PartnerRequest<'_>) -> Result<Reply> {
    let Some(token) = cx.params.get("token") else { return home_page(cx, "") };
    let received = userinfo(cx, token, "rtc").await?;
    cx.show(&signed_in(cx, received, &cx.urls.portique("/logout")))
}

/// Gets the user's attributes from the appliance, in exchange for an access token.
pub async fn userinfo(cx: &PartnerRequest<'_>, token: &str, mode: &str) -> Result<Attributes> {
    let query = [("idRessource", &*catalog::resource_id(cx.partner.id)), ("access_mode", mode)];
    let url = with_params(&cx.urls.portique("/oidc/oidcProfile"), &query);
    let body = cx.send(cx.request(Method::GET, &url)?.bearer_auth(token)).await?;
    let mut claims: Map<_, _> = serde_json::from_slice(&body)?;
    claims.retain(|name, _| crate::model::ATTRIBUTE_CODES.contains(&name.as_str()));
    Ok(attributes(claims))
}

/// Converts JSON claims to attributes. A claim is either a string or a list of strings.
pub fn attributes(claims: Map<String, Value>) -> Attributes {
    let values = |value: Value| match value {
        Value::String(lone) => vec![lone],
        several => serde_json::from_value(several).unwrap_or_default(),
    };
    claims.into_iter().map(|(name, value)| (name, values(value))).collect()
}

fn sign_on_description(partner: &Partner) -> Text {
    match partner.role {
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
        Role::Application if partner.id == EXAMS => [
            "Portique a vérifié que vous avez utilisé une carte à puce. Un mot de passe ne suffit pas ici.",
            "Portique checked that you used a smart card. A password is not enough here.",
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

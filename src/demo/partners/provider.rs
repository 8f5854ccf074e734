//! The pages that all simulated identity providers share: the login page and the médiacentre.

use anyhow::{Context, Result};
use http::Method;

use super::{
    oidc_tokens,
    request::{PartnerRequest, home, not_found},
    saml_assertion, service,
    state::{AuthenticationRequest, PartnerSession, PendingLogin},
};
use crate::{
    demo::{
        catalog::{PARTNERS, PEOPLE, Person},
        page::{Action, Content},
    },
    endpoint::Reply,
    model::Attributes,
    pki::random,
    protocol::params::with_params,
};

/// Serves the home page and the login page.
pub async fn handle(cx: &PartnerRequest<'_>) -> Result<Reply> {
    match (cx.path(), cx.session().and_then(|session| session.person)) {
        ("/", Some(person)) => cx.show(&mediacentre(cx, person)),
        ("/", None) => cx.show(&login_page(cx, "/login")),
        ("/login", _) => login(cx).await,
        _ => Ok(not_found()),
    }
}

/// Stores an authentication request and redirects to the login page. The redirect is needed because
/// a POST from another site arrives without the session cookie.
pub fn start_login(cx: &PartnerRequest<'_>, pending: PendingLogin) -> Reply {
    let login_id = random::token();
    cx.state.pending_logins.put(cx.partner, &login_id, pending);
    Reply::redirect(&with_params("/login", &[("for", &login_id)]))
}

async fn login(cx: &PartnerRequest<'_>) -> Result<Reply> {
    let login_id = cx.params.get("for").unwrap_or_default();
    let pending = cx.state.pending_logins.get(cx.partner, login_id);
    if cx.call.method == Method::POST {
        let session = authenticate(cx)?;
        let reply = respond(cx, pending, &session).await?;
        return Ok(cx.open_session(session, reply));
    }
    let (force, wants_card) =
        pending.as_ref().map_or((false, false), |it| (it.force, it.wants_card));
    let url = with_params("/login", &[("for", login_id)]);
    match cx.session() {
        Some(session) if !force && (session.used_card || !wants_card) => {
            respond(cx, pending, &session).await
        }
        session if wants_card => cx.show(&card_page(cx, &url, session.and_then(|it| it.person))),
        _ => cx.show(&login_page(cx, &url)),
    }
}

/// Takes the person, or the person's card, that the user picked. Someone who logs in again keeps
/// their session's name, by which the appliance knows them.
fn authenticate(cx: &PartnerRequest<'_>) -> Result<PartnerSession> {
    let card = cx.params.get("card");
    let person = own_people(cx).find(|it| Some(it.id) == card.or(cx.params.get("person")));
    let person = person.context("no such person")?;
    let earlier = cx.session().filter(|it| it.person.is_some_and(|it| it.id == person.id));
    Ok(PartnerSession {
        logout_key: earlier.map_or_else(random::token, |it| it.logout_key),
        person: Some(person),
        authenticated_at: cx.now,
        used_card: card.is_some(),
        ..PartnerSession::default()
    })
}

/// Answers the pending request in its own protocol, or goes to the home page if there is none.
async fn respond(
    cx: &PartnerRequest<'_>,
    pending: Option<PendingLogin>,
    session: &PartnerSession,
) -> Result<Reply> {
    let (Some(pending), Some(person)) = (pending, session.person) else { return Ok(home()) };
    match pending.request {
        AuthenticationRequest::Saml(it) => {
            saml_assertion::respond(cx, &it, session, &claims(person)).await
        }
        AuthenticationRequest::Oidc(it) => oidc_tokens::respond(cx, &it, session, &claims(person)),
    }
}

fn login_page(cx: &PartnerRequest<'_>, url: &str) -> Content {
    let choice = |person: &Person| Action {
        label: person.name(),
        detail: describe(cx, person),
        url: url.into(),
        field: Some(("person", person.id.into())),
    };
    Content {
        state: "signed-out",
        title: cx.layout.translate("Qui êtes-vous\u{a0}?", "Who are you?").into(),
        lead: cx.layout.translate(
            "Choisissez une personne inventée. Ici, pas de mot de passe.",
            "Pick an invented person. There is no password here.",
        ),
        choices: own_people(cx).map(choice).collect(),
        ..Content::default()
    }
}

/// Offers the card of the person who is signed in, or else everyone's. Going on without it shows
/// how the appliance refuses a login that is too weak.
fn card_page(cx: &PartnerRequest<'_>, url: &str, signed_in: Option<&Person>) -> Content {
    let card = |person: &Person| Action {
        label: format!(
            "{} {}",
            cx.layout.translate("Insérer la carte\u{a0}:", "Insert the card:"),
            person.name()
        ),
        detail: describe(cx, person),
        url: url.into(),
        field: Some(("card", person.id.into())),
    };
    let without_card = |person: &Person| Action {
        field: Some(("person", person.id.into())),
        ..Action::link(cx.layout.translate("Continuer sans carte", "Go on without a card"), url)
    };
    let holders = own_people(cx).filter(|it| signed_in.is_none_or(|person| person.id == it.id));
    Content {
        state: "card",
        title: cx.layout.translate("Votre carte à puce", "Your smart card").into(),
        lead: cx.layout.translate(
            "Le service demandé exige une identification plus forte. La carte est simulée.",
            "The service that you asked for requires a stronger login. The card is simulated.",
        ),
        choices: holders.map(card).collect(),
        buttons: signed_in.map(without_card).into_iter().collect(),
        ..Content::default()
    }
}

fn mediacentre(cx: &PartnerRequest<'_>, person: &Person) -> Content {
    let mut choices = Vec::new();
    if let Some(school) = &person.school {
        choices.extend(PARTNERS.iter().filter(|it| it.role.is_web_resource()).map(|it| Action {
            detail: cx.layout.pick(it.role.label()).into(),
            ..Action::link(it.name, cx.urls.entry(it.id, school.uai, person.profile))
        }));
    }
    let portal = Action::link(cx.layout.translate("Portail", "Portal"), cx.appliance("/portal"));
    Content {
        state: "signed-in",
        title: format!("{} {}", cx.layout.translate("Bonjour", "Hello"), person.first_name),
        lead: match person.school {
            Some(_) => cx.layout.translate(
                "Voici le médiacentre. Chaque lien passe par Portique, qui vérifie vos droits.",
                "This is the médiacentre. Each link goes through Portique, which checks your rights.",
            ),
            None => cx.layout.translate("Vos services sont au portail.", "The portal has your services."),
        },
        choices,
        buttons: vec![service::logout_button(cx, "/logout"), portal],
        ..Content::default()
    }
}

fn own_people(cx: &PartnerRequest<'_>) -> impl Iterator<Item = &'static Person> {
    PEOPLE.iter().filter(|person| person.provider == cx.partner.id)
}

fn describe(cx: &PartnerRequest<'_>, person: &Person) -> String {
    let school = person.school.as_ref().map(|school| format!(" · {}", school.name));
    format!("{}{}", cx.layout.pick(person.occupation()), school.unwrap_or_default())
}

/// Returns the attributes sent about a person. An ENT sends only identifiers (GAR §5.1.1), because
/// the appliance has the rest from the ENT's export.
fn claims(person: &Person) -> Attributes {
    let claims = match &person.school {
        Some(school) => {
            [("GARPersonIdentifiant", person.id), ("idEnt", school.project), ("UAI", school.uai)]
        }
        None => [
            ("given_name", person.first_name),
            ("family_name", person.last_name),
            ("profile", person.profile),
        ],
    };
    claims.into_iter().map(|(name, value)| (name.into(), vec![value.into()])).collect()
}

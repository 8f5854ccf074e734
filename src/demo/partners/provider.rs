//! What ENTs and guichets have in common: picking a person, and the médiacentre.

use anyhow::{Context, Result};
use http::Method;

use super::{Scene, Visitor, home, not_found, oidc_provider, saml_ent};
use crate::{
    demo::{
        cast::{PARTNERS, PEOPLE, Person, Role},
        page::{Action, Content},
    },
    model::Attributes,
    pki::random,
    protocol::params::with_params,
    web::reply::Reply,
};

/// An appliance's request to authenticate someone.
#[derive(Clone)]
pub struct Asked {
    /// Even if a session is open.
    pub force: bool,
    pub question: Question,
}

#[derive(Clone)]
pub enum Question {
    Saml(saml_ent::Question),
    Oidc(oidc_provider::Question),
}

impl Scene<'_> {
    pub(super) async fn provider(&self) -> Result<Reply> {
        match (self.path(), self.visitor().and_then(|visitor| visitor.person)) {
            ("/", Some(person)) => self.show(&self.mediacentre(person)),
            ("/", None) => self.show(&self.people("/login")),
            ("/login", _) => self.login().await,
            _ => Ok(not_found()),
        }
    }

    /// Goes on by a redirect, because a POST from another site comes without its cookies.
    pub(super) fn authenticate(&self, asked: Asked) -> Reply {
        let handle = random::token();
        self.stage.asked.put(self.partner, &handle, asked);
        Reply::redirect(&with_params("/login", &[("for", &handle)]))
    }

    async fn login(&self) -> Result<Reply> {
        let handle = self.params.get("for").unwrap_or_default();
        let asked = self.stage.asked.get(self.partner, handle);
        if self.call.method == Method::POST {
            let person = self.own_people().find(|it| Some(it.id) == self.params.get("person"));
            let person = Some(person.context("no such person")?);
            let visitor = Visitor { handle: random::token(), person, ..Visitor::default() };
            let reply = self.vouch(asked, &visitor).await?;
            return Ok(self.admit(visitor, reply));
        }
        match self.visitor().filter(|_| asked.as_ref().is_none_or(|asked| !asked.force)) {
            Some(visitor) => self.vouch(asked, &visitor).await,
            None => self.show(&self.people(&with_params("/login", &[("for", handle)]))),
        }
    }

    async fn vouch(&self, asked: Option<Asked>, visitor: &Visitor) -> Result<Reply> {
        let (Some(asked), Some(person)) = (asked, visitor.person) else { return Ok(home()) };
        match asked.question {
            Question::Saml(it) => self.answer_by_saml(&it, &visitor.handle, &claims(person)).await,
            Question::Oidc(it) => self.answer_by_oidc(&it, &visitor.handle, &claims(person)),
        }
    }

    fn people(&self, url: &str) -> Content {
        let choice = |person: &Person| Action {
            label: person.name(),
            detail: self.describe(person),
            url: url.into(),
            field: Some(("person", person.id.into())),
        };
        Content {
            state: "signed-out",
            title: self.frame.say("Qui êtes-vous\u{a0}?", "Who are you?").into(),
            lead: self.frame.say(
                "Choisissez une personne inventée. Ici, pas de mot de passe.",
                "Pick an invented person. There is no password here.",
            ),
            choices: self.own_people().map(choice).collect(),
            ..Content::default()
        }
    }

    fn mediacentre(&self, person: &Person) -> Content {
        let mut choices = Vec::new();
        if let Some(school) = &person.school {
            choices.extend(PARTNERS.iter().filter(|it| it.role.is_web_resource()).map(|it| {
                Action {
                    detail: self.frame.pick(it.role.label()).into(),
                    ..Action::link(it.name, self.map.entry(it.id, school.uai, person.profile))
                }
            }));
        }
        let portal = Action::link(self.frame.say("Portail", "Portal"), self.appliance("/portal"));
        Content {
            state: "signed-in",
            title: format!("{} {}", self.frame.say("Bonjour", "Hello"), person.first_name),
            lead: match person.school {
                Some(_) => self.frame.say(
                    "Voici le médiacentre. Chaque lien passe par Portique, qui vérifie vos droits.",
                    "This is the médiacentre. Each link goes through Portique, which checks your rights.",
                ),
                None => self.frame.say("Vos services sont au portail.", "The portal has your services."),
            },
            choices,
            buttons: vec![self.logout_button("/logout"), portal],
            ..Content::default()
        }
    }

    /// An address of the appliance that this provider serves.
    pub(super) fn appliance(&self, path: &str) -> String {
        match self.partner.role {
            Role::TownDirectory => self.map.town(path),
            _ => self.map.portique(path),
        }
    }

    fn own_people(&self) -> impl Iterator<Item = &'static Person> {
        PEOPLE.iter().filter(|person| person.provider == self.partner.id)
    }

    fn describe(&self, person: &Person) -> String {
        let school = person.school.as_ref().map(|school| format!(" · {}", school.name));
        format!("{}{}", self.frame.pick(person.occupation()), school.unwrap_or_default())
    }
}

/// An ENT says only who it is (GAR §5.1.1): the appliance has the rest from the export.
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

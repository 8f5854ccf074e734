//! The service operator: our own applications, behind a reverse proxy (Interops §2.3).

use url::Url;

use crate::{
    broker::{
        Outcome, Step, Visit,
        attempt::Choosing,
        cookies::Cookie,
        opaque::{Purpose, Token},
        refusal::{Code, Refusal},
        request::{Request, Target},
        sign_on::without_query,
    },
    model::{Application, Attributes, Link, Participant, PartnerId, Session},
    pki::random,
    protocol::params::{self, Params},
    rules::{addresses, attributes, pagm},
    trace::Kind,
};

/// What `/auth` tells the proxy.
pub enum Admission {
    /// `issuer` is the entity id of the authentication operator, within which a user's id is unique.
    Granted {
        guest: Guest,
        issuer: String,
    },
    SignInAt(String),
}

/// What an application is told of its user.
pub struct Guest {
    pub user: String,
    pub attributes: Attributes,
    pub keepalive_url: Option<String>,
}

impl Visit {
    /// `/sp/login`.
    pub async fn application_login(&self, params: &Params) -> Outcome {
        let (application, url) = self.application_at(params.get("target"))?;
        let audience = application.audience.clone();
        let request = Request::new(Target::Application { audience, url: url.into() });
        let Some(session) = self.session().await? else {
            return self.discover(request, true).await;
        };
        match &session.identity.upstream.partner {
            operator @ PartnerId::Operator(_) if guest(&session, application).is_none() => {
                self.send_upstream(request, operator.clone()).await
            }
            _ => self.answer(&session, &request, false).await,
        }
    }

    /// `/sp/discovered`: the discovery service's answer.
    pub async fn discovered(&self, params: &Params) -> Outcome {
        let request = self.pending::<Choosing>(params.get("login")).await?.request;
        if let Some(status) = params.get("status").filter(|status| *status != "OK") {
            let cause = format!("the discovery service answered {status:.40}");
            return Err(Code::PartnerUnavailable.because(cause));
        }
        match params.get("entityID").filter(|id| self.is_authentication_operator(id)) {
            Some(operator) => self.go_to_operator(request, operator).await,
            None if params.contains("passive") => self.discover(request, false).await,
            None => {
                Err(Code::UnknownPartner.because("discovery named no operator with a convention"))
            }
        }
    }

    /// `/auth`. `url` is the address that the proxy was asked for.
    pub async fn admit(&self, url: Option<&str>) -> Result<Admission, Refusal> {
        let (application, url) = self.application_at(url)?;
        let token = self
            .cookie(Cookie::Application)
            .and_then(|token| self.unseal(Purpose::Application, token));
        let ids = token.map(|token| token.session).into_iter().chain(self.session_id());
        for id in ids {
            let Some(session) = self.live_session(&id).await? else { continue };
            let Some(guest) = guest(&session, application) else { continue };
            check_rights(application, &guest)?;
            self.touch(&session).await?;
            let issuer = match &session.identity.upstream.partner {
                PartnerId::Operator(entity_id) => entity_id,
                _ => &self.settings().entity_id,
            };
            return Ok(Admission::Granted { guest, issuer: issuer.clone() });
        }
        let login = params::with_params(&self.address("/sp/login"), &[("target", url.as_str())]);
        Ok(Admission::SignInAt(login))
    }

    pub(in crate::broker) async fn open_application(
        &self,
        session: &Session,
        audience: &str,
        url: &str,
    ) -> Outcome {
        let application = self.policies().application(audience);
        let application =
            application.ok_or_else(|| Code::UnknownService.because("no such application"))?;
        let person = &session.identity.person;
        let guest = match session.identity.upstream.partner {
            PartnerId::Operator(_) => guest(session, application).ok_or_else(|| {
                Code::NoSession.because("no VI was received for this application")
            })?,
            _ => Guest {
                user: self.pseudonym(person, audience),
                attributes: self.vi_attributes(session, &application.release, audience).await?,
                keepalive_url: Some(self.keepalive_url(&session.id)),
            },
        };
        check_rights(application, &guest)?;
        let event = self.event(Kind::Connection).user(person).service(audience);
        self.issue(session, guest.participant(audience), event.url(without_query(url))).await?;
        let token = self.seal(Purpose::Application, &Token::new(&session.id, ""));
        self.set_cookie(Cookie::Application, &token);
        Ok(Step::Redirect(url.to_owned()))
    }

    /// The application with the longest URL that holds this one.
    pub(in crate::broker) fn application_at(
        &self,
        url: Option<&str>,
    ) -> Result<(&Application, Url), Refusal> {
        // The parser takes `/a//../b` to `/a/b` and nginx to `/b`. Browsers send no `..` at all.
        let url = url.filter(|url| !url.split('?').next().is_some_and(addresses::climbs));
        let found = url.and_then(addresses::parse).and_then(|url| {
            let resolved = addresses::as_served(&url)?;
            let holding = self
                .policies()
                .applications()
                .filter(|app| addresses::is_within(&app.url, &resolved));
            Some((holding.max_by_key(|app| app.url.path().len())?, url))
        });
        found.ok_or_else(|| Code::UnregisteredAddress.because("no application is at this address"))
    }

    /// Interops §2.2.2: passively first, so that the page shows only when it must.
    async fn discover(&self, request: Request, passive: bool) -> Outcome {
        let discovery = &self.settings().discovery;
        let service = match &discovery.read_url {
            Some(url) => url.to_string(),
            None if discovery.read => self.address("/discovery"),
            None => {
                return match self.authentication_operators().as_slice() {
                    [only] => self.go_to_operator(request, &only.value).await,
                    _ => Err(Code::Internal
                        .because("several operators, and no discovery service to read")),
                };
            }
        };
        let handle = self.await_choice(request).await?;
        let mut back = vec![("login", handle.as_str())];
        back.extend(passive.then_some(("passive", "1")));
        let back = params::with_params(&self.address("/sp/discovered"), &back);
        let question = [
            ("entityID", &*self.settings().sp_entity_id),
            ("return", &back),
            ("isPassive", if passive { "true" } else { "false" }),
        ];
        Ok(Step::Redirect(params::with_params(&service, &question)))
    }

    async fn go_to_operator(&self, request: Request, entity_id: &str) -> Outcome {
        if entity_id == self.settings().entity_id {
            self.sign_on(request).await
        } else {
            self.send_upstream(request, PartnerId::Operator(entity_id.to_owned())).await
        }
    }
}

impl Guest {
    pub(in crate::broker) fn participant(self, audience: &str) -> Participant {
        let Self { user, attributes, keepalive_url } = self;
        Participant {
            id: random::hex(8),
            partner: None,
            target: audience.to_owned(),
            school: None,
            revoked: false,
            link: Link::Application { user, attributes, keepalive_url },
        }
    }
}

fn guest(session: &Session, application: &Application) -> Option<Guest> {
    let mut guest =
        session.participants.iter().find_map(|participant| match &participant.link {
            Link::Application { user, attributes, keepalive_url }
                if participant.target == application.audience =>
            {
                Some(Guest {
                    user: user.clone(),
                    attributes: attributes.clone(),
                    keepalive_url: keepalive_url.clone(),
                })
            }
            _ => None,
        })?;
    // A reload may have withdrawn some of what our own policy gave at the sign-on.
    if !matches!(session.identity.upstream.partner, PartnerId::Operator(_)) {
        let release = &application.release;
        guest.attributes.retain(|code, values| {
            if code != pagm::ATTRIBUTE {
                return attributes::is_approved(&release.attributes, code);
            }
            values.retain(|right| release.pagm.contains_key(right));
            true
        });
    }
    Some(guest)
}

fn check_rights(application: &Application, guest: &Guest) -> Result<(), Refusal> {
    match pagm::missing(application, &guest.attributes) {
        Some(pagm) => Err(Code::NotAuthorised.because(format_args!("the PAGM {pagm} is missing"))),
        None => Ok(()),
    }
}

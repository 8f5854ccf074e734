//! Toward ENTs, guichets and other operators: each protocol yields the same [`Vouched`].

mod oidc;
mod saml;
mod vi_trace;

use serde::{Deserialize, Serialize};

pub(super) use self::{oidc::Issuer, vi_trace::FaultyVis};
use super::{
    Outcome, Step, Visit,
    attempt::{Attempt, Parked},
    cookies::Cookie,
    downstream::application::Guest,
    keepalive,
    refusal::{Code, Refusal},
    request::{Request, Target},
};
use crate::{
    model::{
        Attributes, Identity, IdentityProvider, PartnerId, PersonKey, ProviderKind,
        ProviderProtocol, Session, Time, UNSPECIFIED_CLASS, Upstream, UpstreamSubject,
        is_protected, normal_uai,
    },
    pki::random,
    protocol::base64,
    rules::addresses,
    trace::Kind,
};

/// What an upstream said, in a message that passed every check.
#[derive(Serialize, Deserialize)]
pub struct Vouched {
    upstream: Upstream,
    authenticated_at: Time,
    /// When the upstream's own session ends at the latest.
    ends_at: Option<Time>,
    method: Option<String>,
    attributes: Attributes,
}

impl Visit {
    /// Auth006.
    pub(super) async fn send_upstream(&self, request: Request, upstream: PartnerId) -> Outcome {
        request.check_size()?;
        let handle = random::token();
        let mut attempt = Attempt {
            request,
            upstream,
            browser: self.browser(),
            started_at: self.now,
            nonce: random::token(),
            verifier: random::token(),
        };
        let step = match self.provider(&attempt.upstream).map(|provider| &provider.protocol) {
            Some(ProviderProtocol::Oidc(_)) => self.ask_by_oidc(&handle, &attempt).await,
            _ => self.ask_by_saml(&handle, &mut attempt).await,
        }?;
        self.put(&handle, &attempt, self.settings().lifetimes.login).await?;
        Ok(step)
    }

    /// Takes a verified answer as far as the cookies that came with it allow.
    async fn receive(&self, vouched: Vouched, attempt: Attempt) -> Outcome {
        let earliest = attempt.started_at - self.settings().lifetimes.clock_skew;
        if attempt.request.force && vouched.authenticated_at < earliest {
            let refusal =
                Code::AuthenticationFailed.because("the provider did not authenticate anew");
            return self.not_authenticated(&attempt, refusal).await;
        }
        let Attempt { request, browser, .. } = attempt;
        if self.cookie(Cookie::Browser).is_none() {
            let parked =
                Parked::Vouched { vouched: Box::new(vouched), request, browser: Some(browser) };
            return Ok(Step::Redirect(self.park(parked).await?));
        }
        self.check_browser(&browser)?;
        self.accept(vouched, &request).await
    }

    /// Auth008, in the right browser.
    pub(super) async fn accept(&self, mut vouched: Vouched, request: &Request) -> Outcome {
        let Some(provider) = self.provider(&vouched.upstream.partner) else {
            return self.accept_from_operator(vouched, request).await;
        };
        if vouched.method() == UNSPECIFIED_CLASS {
            vouched.method.clone_from(&provider.authn_context);
        }
        let partner = &vouched.upstream.partner;
        let event = self.event(Kind::Authentication).partner(partner).method(vouched.method());
        match self.identify(provider, &vouched, request).await {
            Ok((identity, school)) => {
                let left_open = self.left_open_at_members(&identity).await?;
                if !left_open.is_empty() {
                    return self.make_way(&left_open, vouched, request).await;
                }
                self.trace(event.user(&identity.person))?;
                self.signed_in(identity, school, request).await
            }
            Err(refusal) => {
                let claimed = vouched.identifier().map(|id| PersonKey::new(&provider.id, id));
                let event = claimed.iter().fold(event, |event, person| event.user(person));
                self.trace_anyway(event.failed(&refusal));
                self.decline(None, request, refusal).await
            }
        }
    }

    /// Logs the browser's last user out, members included, then takes the sign-in up again.
    async fn make_way(&self, sessions: &[String], vouched: Vouched, request: &Request) -> Outcome {
        let (vouched, request) = (Box::new(vouched), request.clone());
        let next = self.park(Parked::Vouched { vouched, request, browser: Some(self.browser()) });
        Box::pin(self.log_out_last_user(sessions, next.await?)).await
    }

    /// The upstream said no. That is passed on to whoever asked (Interops §3.6.2).
    async fn not_authenticated(&self, attempt: &Attempt, refusal: Refusal) -> Outcome {
        self.trace_failed_login(&attempt.upstream, &refusal);
        self.decline(None, &attempt.request, refusal).await
    }

    fn trace_failed_login(&self, upstream: &PartnerId, refusal: &Refusal) {
        let event = self.event(Kind::Authentication).partner(upstream).method(UNSPECIFIED_CLASS);
        self.trace_anyway(event.failed(refusal));
    }

    pub(super) fn provider(&self, partner: &PartnerId) -> Option<&IdentityProvider> {
        let PartnerId::Provider(id) = partner else { return None };
        self.policies().provider(id)
    }

    /// An ENT speaks for its own project, and a guichet for the academies that name it.
    pub(super) fn speaks_for(&self, provider: &str, project: &str) -> bool {
        match self.policies().provider(provider).map(|provider| provider.kind) {
            Some(ProviderKind::Ent) => provider == project,
            Some(ProviderKind::Guichet) => (self.policies().academy(project))
                .is_some_and(|academy| academy.pupils == provider || academy.staff == provider),
            _ => false,
        }
    }

    /// The identity, and the school of access (GAR §5.1.1).
    async fn identify(
        &self,
        provider: &IdentityProvider,
        vouched: &Vouched,
        request: &Request,
    ) -> Result<(Identity, Option<String>), Refusal> {
        let failed =
            |cause| Code::AuthenticationFailed.because(format_args!("{}: {cause}", provider.id));
        if provider.kind == ProviderKind::Organism {
            let claimed = |(ours, theirs): (&String, &String)| {
                Some((ours.clone(), vouched.attributes.get(theirs)?.clone()))
            };
            let asserted = provider.claims.iter().filter_map(claimed).collect();
            let person = PersonKey::new(&provider.id, vouched.subject());
            return Ok((vouched.identity(person, Some(asserted)), None));
        }

        let entry = match &request.hints.school {
            Some(uai) => self.directory().school(uai).await?,
            None => None,
        };
        let project = entry.as_ref().map_or(&provider.id, |school| &school.project);
        if !self.speaks_for(&provider.id, project) {
            return Err(failed("the provider does not speak for this school's project"));
        }
        let names_project = |id: &String| {
            id == project || base64::decode(id).as_deref() == Some(project.as_bytes())
        };
        if provider.kind == ProviderKind::Ent && !vouched.values("idEnt").all(names_project) {
            return Err(failed("idEnt names another project"));
        }
        let id = vouched.identifier().ok_or_else(|| failed("no single GARPersonIdentifiant"))?;
        let person = PersonKey::new(project, id);
        // The link says which of a teacher's schools is meant; the provider may only know one.
        let school = entry.as_ref().map(|school| school.uai.clone());
        let school = school.or_else(|| vouched.values("UAI").next().map(|uai| normal_uai(uai)));
        let member = self.member(&person, school.as_deref()).await?;
        Ok((vouched.identity(person, None), Some(member.membership.uai)))
    }

    /// Another operator's VI opens the one application that it was issued for.
    async fn accept_from_operator(&self, mut vouched: Vouched, request: &Request) -> Outcome {
        let (Target::Application { audience, .. }, Some(operator)) =
            (&request.target, self.operator(&vouched.upstream.partner))
        else {
            return Err(Code::UnknownPartner.because("the upstream is no longer in the policies"));
        };
        let person = PersonKey::new(&operator.peer.entity_id, vouched.subject());
        let identity = vouched.identity(person, Some(Attributes::new()));
        let left_open = self.left_open_at_members(&identity).await?;
        if !left_open.is_empty() {
            return self.make_way(&left_open, vouched, request).await;
        }

        let given = vouched.attributes.remove(keepalive::ATTRIBUTE).into_iter().flatten().next();
        let given = given.as_deref().and_then(addresses::parse).filter(is_protected);
        let keepalive_url = given.or_else(|| operator.keepalive_url.clone()).map(String::from);
        let guest = Guest {
            user: identity.person.id.clone(),
            attributes: vouched.attributes,
            keepalive_url,
        };
        let session = self.open_session(identity, None).await?;
        if let Some(ends_at) = vouched.ends_at {
            self.use_session(&session.id, |session| session.ends_at = session.ends_at.min(ends_at))
                .await?;
        }
        self.check_trace()?;
        let participant = std::sync::Arc::new(guest.participant(audience));
        let add = |session: &mut Session| drop(session.add_participant(participant.clone()));
        let session = self.use_session(&session.id, add).await?;
        self.answer(&session, request, true).await
    }
}

impl Vouched {
    fn identity(&self, person: PersonKey, asserted: Option<Attributes>) -> Identity {
        Identity {
            person,
            upstream: self.upstream.clone(),
            authenticated_at: self.authenticated_at,
            method: self.method().to_owned(),
            asserted,
        }
    }

    fn method(&self) -> &str {
        self.method.as_deref().unwrap_or(UNSPECIFIED_CLASS)
    }

    fn subject(&self) -> &str {
        match &self.upstream.subject {
            UpstreamSubject::Saml { name_id, .. } => &name_id.value,
            UpstreamSubject::Oidc { sub, .. } => sub,
        }
    }

    fn identifier(&self) -> Option<&String> {
        let mut ids = self.values("GARPersonIdentifiant");
        ids.next().filter(|first| ids.all(|other| other == *first))
    }

    /// The specification itself spells `idEnt` in two ways.
    fn values<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a String> {
        let named =
            self.attributes.iter().filter(move |(other, _)| other.eq_ignore_ascii_case(name));
        named.flat_map(|(_, values)| values)
    }
}

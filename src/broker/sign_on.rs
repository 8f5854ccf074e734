//! The middle of every sign-on: find a session or go and get one, then answer or decline.

use super::{
    Outcome, Step, Visit,
    refusal::{Code, Refusal},
    request::{Delivery, Login, Request, Target},
};
use crate::{
    model::{Identity, Session},
    rules::authn_context,
    trace::Kind,
};

impl Visit {
    /// Auth004 and Auth015.
    pub(super) async fn sign_on(&self, mut request: Request) -> Outcome {
        request.check_size()?;
        let session = self.session().await?;
        if let Some(session) = session.as_deref()
            && self.can_serve(session, &request).await?
        {
            if !self.must_reauthenticate(&request) {
                return self.answer(session, &request, false).await;
            }
            if request.login != Login::Never {
                request.hints.school = self.school_for(session, &request).map(str::to_owned);
                return self
                    .send_upstream(request, session.identity.upstream.partner.clone())
                    .await;
            }
        }
        if request.login == Login::Allowed {
            return self.route(request).await;
        }
        let refusal = Code::NoSession.because("the browser has no session that serves");
        self.decline(None, &request, refusal).await
    }

    /// Where a verified identity, from any upstream protocol, joins the sign-on.
    pub(super) async fn signed_in(
        &self,
        identity: Identity,
        school: Option<String>,
        request: &Request,
    ) -> Outcome {
        let session = self.open_session(identity, school).await?;
        if let Some(detour) = self.record_ourselves(&session.id, request).await? {
            return Ok(detour);
        }
        self.answer(&session, request, true).await
    }

    /// `fresh` says that the user has just authenticated, for this very request.
    pub(super) async fn answer(
        &self,
        session: &Session,
        request: &Request,
        fresh: bool,
    ) -> Outcome {
        if let Err(refusal) = check_authn_context(session, request) {
            return self.decline(Some(session), request, refusal).await;
        }
        let issued = match &request.target {
            Target::Resource { id, delivery } => {
                self.open_resource(session, id, request, delivery, fresh).await
            }
            Target::Service { audience, reply } => self.issue_vi(session, audience, reply).await,
            Target::Application { audience, url } => {
                self.open_application(session, audience, url).await
            }
            Target::Portal => Ok(Step::Redirect(self.address("/portal"))),
        };
        match issued {
            Ok(step) => {
                self.count_sign_on(&request.target);
                Ok(step)
            }
            Err(refusal) => self.decline(Some(session), request, refusal).await,
        }
    }

    async fn open_resource(
        &self,
        session: &Session,
        id: &str,
        request: &Request,
        delivery: &Delivery,
        fresh: bool,
    ) -> Outcome {
        if let Delivery::Oidc(request) = delivery {
            self.check_subject(session, request)?;
        }
        let mut pass =
            self.pass(session, self.school_for(session, request), self.resource(id)?).await?;
        pass.names_school = request.hints.school.is_some();
        let step = match delivery {
            Delivery::Entry { grain } => self.lead_to_resource(&pass, grain.as_deref()).await,
            // Unless it was forced, the provider may have answered from its own session.
            Delivery::Cas { service } => {
                self.issue_ticket(&pass, service, fresh && request.force).await
            }
            Delivery::Saml(reply) => self.issue_assertion(&pass, reply).await,
            Delivery::Oidc(request) => self.issue_code(&pass, request).await,
        }?;
        self.count_access(&pass, delivery);
        Ok(step)
    }

    /// The school that the request names, or else the one by which the user entered this
    /// resource or the head of its family, or else the session's.
    fn school_for<'a>(&self, session: &'a Session, request: &'a Request) -> Option<&'a str> {
        let entered = || {
            let Target::Resource { id, .. } = &request.target else { return None };
            let head = || self.policies().resource(id)?.family.as_deref();
            session.school_at(id).or_else(|| session.school_at(head()?))
        };
        request.hints.school.as_deref().or_else(entered).or(session.school.as_deref())
    }

    /// Auth024: tells the partner in its own protocol where there is one, else the user.
    pub(super) async fn decline(
        &self,
        session: Option<&Session>,
        request: &Request,
        refusal: Refusal,
    ) -> Outcome {
        self.trace_refusal(session, &request.target, &refusal);
        let passive = request.login == Login::Never;
        // GAR §4.4.4.2 words this one for the user, and a partner could only make ours worse.
        if !passive && (refusal.code == Code::NoSeat || refusal.code.is_our_fault()) {
            return Err(refusal);
        }
        let step = match &request.target {
            Target::Service { reply, .. }
            | Target::Resource { delivery: Delivery::Saml(reply), .. } => {
                self.decline_saml(reply, refusal.code, passive).await?
            }
            Target::Resource { delivery: Delivery::Oidc(request), .. } => {
                self.decline_oidc(request, refusal.code)
            }
            Target::Resource { delivery: Delivery::Cas { service }, .. } if passive => {
                Step::Redirect(service.clone())
            }
            _ => return Err(refusal),
        };
        self.log(&refusal);
        Ok(step)
    }

    async fn can_serve(&self, session: &Session, request: &Request) -> Result<bool, Refusal> {
        let Identity { person, upstream, asserted, .. } = &*session.identity;
        // Only a provider still in the policies serves: another operator's VI was issued for one
        // application, and opens nothing else.
        if self.provider(&upstream.partner).is_none() {
            return Ok(false);
        }
        // The person asked for may be of another school, and have another provider.
        if let Target::Resource { delivery: Delivery::Oidc(code), .. } = &request.target
            && self.check_subject(session, code).is_err()
        {
            return Ok(false);
        }
        if asserted.is_some() {
            return Ok(!matches!(request.target, Target::Resource { .. }));
        }
        match &request.hints.school {
            Some(uai) if Some(uai) != session.school.as_ref() => {
                Ok(self.directory().project_of(uai).await?.as_ref() == Some(&person.project))
            }
            _ => Ok(true),
        }
    }

    /// GAR §3.3.5's switch bears on entries: the resource's own request that follows is spared.
    fn must_reauthenticate(&self, request: &Request) -> bool {
        let is_entry = match &request.target {
            Target::Resource { delivery: Delivery::Entry { .. }, .. } => true,
            Target::Resource { delivery: Delivery::Oidc(code), .. } => {
                code.native || request.hints.school.is_some()
            }
            _ => false,
        };
        request.force || (is_entry && self.settings().session.reauthenticate)
    }

    fn trace_refusal(&self, session: Option<&Session>, target: &Target, refusal: &Refusal) {
        let mut event = match target {
            Target::Resource { id, .. } => match self.policies().resource(id) {
                Some(resource) => self.event(Kind::Refusal).partner(&resource.partner()),
                None => self.event(Kind::Refusal),
            },
            Target::Service { reply, .. } => self
                .event(Kind::ViIssued)
                .partner(&reply.partner)
                .issuer(&self.settings().entity_id),
            Target::Application { url, .. } => self.event(Kind::Connection).url(without_query(url)),
            Target::Portal => self.event(Kind::Refusal),
        };
        if let Some(session) = session {
            event = event.user(&session.identity.person);
        }
        self.trace_anyway(event.service(target.name()).failed(refusal));
    }
}

fn check_authn_context(session: &Session, request: &Request) -> Result<(), Refusal> {
    let actual = &session.identity.method;
    match &request.authn_context {
        Some(requested) if !authn_context::is_met(requested, actual) => {
            let (comparison, classes) = (requested.comparison, requested.classes.join(" "));
            Err(Code::AuthnContextNotMet
                .because(format_args!("{actual:.100} does not meet {comparison:?} {classes:.200}")))
        }
        _ => Ok(()),
    }
}

/// The login may have outlived a reload that gave the resource to another platform.
pub(super) fn moved_resource() -> Refusal {
    Code::UnknownService.because("the resource is no longer that of the platform that asked")
}

/// A query may hold anything, names included.
pub(super) fn without_query(url: &str) -> &str {
    url.split(['?', '#']).next().unwrap_or(url)
}

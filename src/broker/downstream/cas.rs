//! CAS toward publishers (GAR §4.4.6.2).

use serde::{Deserialize, Serialize};
use url::Url;

use super::login_for;
use crate::{
    broker::{
        Outcome, Step, Visit,
        access::Pass,
        opaque::Token,
        records::Record,
        refusal::{Code, Refusal},
        request::{Delivery, Request, Target},
        sign_on::moved_resource,
    },
    model::{Link, PlatformProtocol, Resource},
    pki::random,
    protocol::{
        cas::{Failure, FailureCode, Principal, Validation},
        params::{self, Params},
    },
    rules::{
        addresses,
        resource_choice::{Address, Clues, choose},
    },
    store::sessions::RecordKind,
};

#[derive(Serialize, Deserialize)]
struct Ticket {
    session: String,
    participant: String,
    /// In normal form.
    service: String,
    fresh: bool,
    principal: Principal,
}

impl Record for Ticket {
    const SHELF: RecordKind = RecordKind::Ticket;
    const KIND: &'static str = "ticket.1";
}

impl Visit {
    /// `/login`. `TARGET` is how clients of `/samlValidate` spell `service`.
    pub async fn cas_login(&self, params: &Params) -> Outcome {
        let service = params.get("service").or(params.get("TARGET"));
        let service = service.ok_or_else(|| Code::UnknownService.because("no service is given"))?;
        let (service, resource) = self.cas_service(service)?;
        // CAS §2.1.1: `renew` wins over `gateway`.
        let force = is_set(params, "renew");
        let login = login_for(self.platform_of(resource)?, is_set(params, "gateway") && !force);
        let delivery = Delivery::Cas { service: service.into() };
        let target = Target::Resource { id: resource.id.clone(), delivery };
        self.sign_on(Request { login, force, ..Request::new(target) }).await
    }

    /// Auth021 and Auth022.
    pub(in crate::broker) async fn issue_ticket(
        &self,
        pass: &Pass<'_>,
        service: &str,
        fresh: bool,
    ) -> Outcome {
        let (url, resource) = self.cas_service(service)?;
        if resource.id != pass.resource.id {
            return Err(moved_resource());
        }
        let record = Ticket {
            session: pass.session.id.clone(),
            participant: pass.participant.clone(),
            service: addresses::normal_service(&url),
            fresh,
            principal: Principal {
                user: self.pseudonym(&pass.member.key, &pass.resource.id),
                attributes: self.attributes_with_token(pass).await?,
                authenticated_at: pass.session.identity.authenticated_at,
            },
        };
        // Hex, because clients reject `_` in a ticket.
        let ticket = format!("ST-{}", random::hex(24));
        self.put(&ticket, &record, self.settings().lifetimes.ticket).await?;
        let event = self.issue_event(&pass.member.key, resource, "CAS ticket");
        self.issue_to_resource(pass, Link::Cas { ticket: ticket.clone() }, event).await?;
        Ok(Step::Redirect(params::with_params(service, &[("ticket", &ticket)])))
    }

    /// Auth023. `params` may ask for `renew`, or for a proxy ticket, which we do not give.
    pub async fn validate_ticket(
        &self,
        service: Option<&str>,
        ticket: Option<&str>,
        params: &Params,
    ) -> Validation {
        let validation = match (service, ticket) {
            (Some(service), Some(ticket)) => self.redeem(service, ticket, params).await,
            _ => Ok(Err(Failure(FailureCode::InvalidRequest, "service and ticket are required"))),
        };
        match validation {
            Ok(Ok(principal)) => Ok(principal),
            Ok(Err(failure @ Failure(_, why))) => {
                self.log(&Code::InvalidMessage.because(format_args!("CAS validation: {why}")));
                Err(failure)
            }
            Err(refusal) => {
                self.log(&refusal);
                Err(Failure(FailureCode::InternalError, "the service is unavailable"))
            }
        }
    }

    async fn redeem(
        &self,
        service: &str,
        ticket: &str,
        params: &Params,
    ) -> Result<Validation, Refusal> {
        let fail = |code, why| Ok(Err(Failure(code, why)));
        let service = self.cas_service(service).ok();
        if service.as_ref().is_some_and(|(_, resource)| !self.may_act_as(&resource.partner())) {
            return fail(
                FailureCode::InvalidService,
                "this needs the platform's client certificate",
            );
        }
        // Taken first: a ticket is spent by any attempt to validate it (CAS §3.1.1).
        let Some(mut ticket) = self.take::<Ticket>(ticket).await? else {
            return fail(FailureCode::InvalidTicket, "the ticket is unknown, used or expired");
        };
        let service = service.filter(|(url, _)| addresses::normal_service(url) == ticket.service);
        let Some((_, resource)) = service else {
            return fail(FailureCode::InvalidService, "the ticket is for another service");
        };
        if is_set(params, "renew") && !ticket.fresh {
            return fail(FailureCode::InvalidTicket, "the ticket did not come from a new login");
        }
        if params.get("pgtUrl").is_some() {
            return fail(FailureCode::UnauthorizedServiceProxy, "proxy tickets are not offered");
        }
        let token = Token::new(&ticket.session, &ticket.participant);
        let Some((session, sign_on)) = self.sign_on_of(&token).await? else {
            return fail(FailureCode::InvalidTicket, "the session has ended");
        };
        if !self.approved_resource(&sign_on).is_ok_and(|approved| approved.id == resource.id) {
            return fail(FailureCode::InvalidService, "the resource is no longer approved");
        }
        let attributes = &mut ticket.principal.attributes;
        self.keep_approved(attributes, resource);
        self.trace(self.release_event(&session.identity.person, resource, attributes))?;
        Ok(Ok(ticket.principal))
    }

    fn cas_service(&self, service: &str) -> Result<(Url, &Resource), Refusal> {
        let refuse = |why: &dyn std::fmt::Display| {
            Code::UnknownService
                .because(format_args!("the service is not the URL of one CAS resource: {why}"))
        };
        let url = addresses::parse(service).ok_or_else(|| refuse(&"it is not a plain URL"))?;
        let clues = Clues { address: Some(Address::Service(service)), ..Clues::default() };
        let resource = choose(self.policies(), &clues).map_err(|why| refuse(&why))?;
        match self.platform_of(resource)?.protocol {
            PlatformProtocol::Cas => Ok((url, resource)),
            _ => Err(refuse(&"its platform speaks another protocol")),
        }
    }
}

/// CAS asks only that a flag be present, but some clients send `false`.
fn is_set(params: &Params, flag: &str) -> bool {
    params.contains(flag)
        && !params.get(flag).is_some_and(|value| value.eq_ignore_ascii_case("false"))
}

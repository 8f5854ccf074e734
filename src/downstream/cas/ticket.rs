//! What a service ticket stands for, and how the parameters of login and validation are read.

use std::fmt;

use serde::{Deserialize, Serialize};
use url::Url;

use crate::{
    broker::{
        access,
        context::RequestContext,
        records::Record,
        refusal::{Code, Refusal},
    },
    model::{PlatformProtocol, Resource},
    protocol::{cas::Principal, params::Params},
    rules::{
        addresses,
        resource_choice::{self, Address, Clues},
    },
    store::sessions::RecordKind,
};

/// A ticket that has been issued and not yet validated.
#[derive(Serialize, Deserialize)]
pub struct Ticket {
    pub session: String,
    pub participant: String,
    /// The service, in the normal form that validation compares.
    pub service: String,
    /// Whether the user authenticated anew for it, which `renew` asks for.
    pub fresh: bool,
    pub principal: Principal,
}

/// Finds the resource that a `service` parameter names (GAR Auth017).
pub fn service_resource<'a>(
    ctx: &'a RequestContext,
    service: &str,
) -> Result<(Url, &'a Resource), Refusal> {
    let refuse = |why: &dyn fmt::Display| {
        Code::UnknownService
            .because(format_args!("the service is not the URL of one CAS resource: {why}"))
    };
    let url = addresses::parse(service).ok_or_else(|| refuse(&"it is not a plain URL"))?;
    let clues = Clues { address: Some(Address::Service(service)), ..Clues::default() };
    let resource = resource_choice::choose(ctx.policies(), &clues).map_err(|why| refuse(&why))?;
    if matches!(access::platform_of(ctx, resource)?.protocol, PlatformProtocol::Cas) {
        Ok((url, resource))
    } else {
        Err(refuse(&"its platform speaks another protocol"))
    }
}

/// CAS says that a flag is set by its presence alone, but some clients send `false`.
pub fn is_set(params: &Params, flag: &str) -> bool {
    params.contains(flag)
        && !params.get(flag).is_some_and(|value| value.eq_ignore_ascii_case("false"))
}

impl Record for Ticket {
    const KIND: RecordKind = RecordKind::Ticket;
    const PREFIX: &'static str = "ticket.1";
}

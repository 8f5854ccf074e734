//! What a service ticket stands for, and how the parameters of login and validation are read.

use serde::{Deserialize, Serialize};
use url::{Position, Url};

use crate::{
    broker::{
        access,
        context::RequestContext,
        records::Record,
        refusal::{Code, Refusal},
    },
    model::{PartnerId, PlatformProtocol, Resource},
    protocol::{cas::Principal, params::Params},
    rules::{
        addresses,
        resource_choice::{self, Address, Clues},
    },
    store::sessions::RecordKind,
};

const MOST_PLACE_CHARS: usize = 200;

/// A ticket that has been issued and not yet validated.
#[derive(Serialize, Deserialize)]
pub struct Ticket {
    pub session: String,
    pub participant: String,
    /// The service, in the normal form that validation compares.
    pub service: String,
    /// The platform that it was issued to, and the service's [`place`], for the log.
    #[serde(default)]
    pub platform: Option<PartnerId>,
    #[serde(default)]
    pub place: Option<String>,
    /// Whether the user authenticated anew for it, which `renew` asks for.
    pub fresh: bool,
    pub principal: Principal,
}

/// Finds the resource that a `service` parameter names (GAR Auth017).
pub fn service_resource<'a>(
    ctx: &'a RequestContext,
    service: &str,
) -> Result<(Url, &'a Resource), Refusal> {
    let url = addresses::parse(service).ok_or_else(|| {
        Code::UnknownService.because("the service is not a plain URL, or is escaped twice")
    })?;
    let refuse = |why: String| {
        let place = place(&url);
        Code::UnknownService.because(format!("{place} is not the URL of one CAS resource: {why}"))
    };
    let clues = Clues { address: Some(Address::Service(service)), ..Clues::default() };
    let resource =
        resource_choice::choose(ctx.policies(), &clues).map_err(|why| refuse(why.to_string()))?;
    if matches!(access::platform_of(ctx, resource)?.protocol, PlatformProtocol::Cas) {
        Ok((url, resource))
    } else {
        Err(refuse(format!("{} speaks another protocol", resource.partner())))
    }
}

/// A service as the log may show it. Its parameters are left out, also those that a client has
/// joined to the path or escaped twice, because they may hold a ticket or a name.
pub fn place(service: &Url) -> String {
    let place = &service[..Position::AfterPath];
    let marks = [";", "&", "=", "%3", "%26"];
    let end = marks.into_iter().filter_map(|mark| place.find(mark)).min().unwrap_or(place.len());
    place.chars().take(end.min(MOST_PLACE_CHARS)).collect()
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

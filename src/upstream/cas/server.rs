//! A CAS server of the policies, and the service URL that we have there.

use std::fmt::Display;

use crate::{
    broker::{
        context::RequestContext,
        partners,
        refusal::{Code, Refusal},
    },
    model::{CasUpstream, IdentityProvider, PartnerId, ProviderProtocol},
    pki,
    protocol::params,
};

/// Each server has its own callback below this path.
pub const CALLBACK: &str = "/rp/cas/callback";

/// An identity provider that speaks CAS.
pub struct Server<'a> {
    pub policy: &'a IdentityProvider,
    pub urls: &'a CasUpstream,
}

impl<'a> Server<'a> {
    /// Finds a partner's policy, and refuses a partner of another protocol.
    pub fn load(ctx: &'a RequestContext, partner: &PartnerId) -> Result<Self, Refusal> {
        let server = partners::provider(ctx, partner).and_then(Self::of);
        server.ok_or_else(|| {
            Code::UnknownPartner.because(format_args!("{partner} has no CAS policy"))
        })
    }

    /// Finds the server whose callback is at this path.
    pub fn at_callback(ctx: &'a RequestContext, path: &str) -> Result<Self, Refusal> {
        let mut servers = ctx.policies().providers().filter_map(Self::of);
        let server = servers.find(|server| server.callback_path() == path);
        server.ok_or_else(|| Code::UnknownPartner.because("no CAS server has this callback"))
    }

    /// The path at which this server's tickets and logout notices must arrive.
    pub fn callback_path(&self) -> String {
        format!("{CALLBACK}/{}", params::escape(&self.policy.id))
    }

    /// The service URL of one login. It holds the login's handle, so its ticket fits no other.
    pub fn service_url(&self, ctx: &RequestContext, handle: &str) -> String {
        params::with_params(&ctx.url(&self.callback_path()), &[("state", handle)])
    }

    /// Makes a refusal whose cause names this server.
    pub fn refusal(&self, code: Code, cause: impl Display) -> Refusal {
        code.because(format_args!("{}: {cause}", self.policy.partner()))
    }

    fn of(policy: &'a IdentityProvider) -> Option<Self> {
        let ProviderProtocol::Cas(urls) = &policy.protocol else { return None };
        Some(Self { policy, urls })
    }
}

/// The name under which we store a ticket's session. The ticket is enough to end that session, so
/// the store holds only its digest.
pub fn session_name(ticket: &str) -> String {
    hex::encode(pki::sha256(ticket.as_bytes()))
}

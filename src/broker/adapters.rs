//! What the core asks of the protocols. `web/adapters.rs` says which adapter serves each one.

use std::{
    ops::{Deref, DerefMut},
    sync::Arc,
};

use async_trait::async_trait;
use serde_json::Value;

use super::{
    context::{Channel, RequestContext},
    cookies::CookieJar,
    pending_login::PendingLogin,
    refusal::{Code, Refusal},
    request::{Delivery, ResourceResponder, ServiceResponder, SignOnRequest, Target},
    stored_request::{StoredDelivery, StoredRequest, StoredTarget},
    view::{LogoutResult, Outcome},
};
use crate::{
    config::Policies,
    model::{Link, Notice, PartnerId, Upstream},
};

/// A request's context, together with the adapters. A function that takes this one may call into
/// a protocol, and a function that takes a plain [`RequestContext`] never does.
pub struct FlowContext {
    request: RequestContext,
    pub adapters: &'static dyn Adapters,
}

/// Finds the adapter for a partner or for a stored request.
#[async_trait]
pub trait Adapters: Sync {
    /// The connector to an identity provider or an authentication operator of the policies.
    fn connector(&self, policies: &Policies, upstream: &PartnerId) -> Option<&dyn Connector>;

    /// The adapter that sends logout notices to a participant. Our own applications need none.
    fn logout_sender(&self, link: &Link) -> Option<&dyn LogoutSender>;

    /// Reads back a stored request for a resource. `tag` is that of [`ResourceResponder::tag`].
    fn resource_responder(&self, tag: &str, stored: Value) -> Option<Arc<dyn ResourceResponder>>;

    /// Reads back a stored request for a member's service.
    fn service_responder(&self, stored: Value) -> Option<Arc<dyn ServiceResponder>>;

    /// Answers the partner that asked for a logout, once the browser has been to the others.
    async fn answer_logout(
        &self,
        ctx: &RequestContext,
        stored: Value,
        result: LogoutResult,
    ) -> Outcome;

    /// Finds which authentication operator the user of one of our applications comes from.
    async fn discover_operator(&self, ctx: &FlowContext, request: SignOnRequest) -> Outcome;

    /// Adds us to the common domain cookie, or removes us from it. If another member holds that
    /// cookie, this gives the address to send the browser to, without its `return` parameter.
    /// While that member is down, the cookie stays as it is.
    async fn change_common_cookie(&self, ctx: &RequestContext, signed_in: bool) -> Option<String>;
}

/// One protocol toward identity providers.
///
/// Its own routes take the provider's answer, and hand it to `sign_in::receive`.
#[async_trait]
pub trait Connector: Sync {
    /// Sends the browser to authenticate. The provider's answer must bring `handle` back.
    /// The connector may replace the login's `nonce` with the id of its own request.
    async fn start_login(
        &self,
        ctx: &RequestContext,
        handle: &str,
        login: &mut PendingLogin,
    ) -> Outcome;

    /// The address that logs the user out at the provider, for a sign-in and the earlier ones
    /// there. With a `state`, the provider is asked to send the browser back with it.
    async fn logout_redirect(
        &self,
        ctx: &RequestContext,
        upstream: &Upstream,
        earlier: &[Upstream],
        state: Option<&str>,
    ) -> Result<LogoutRedirect, Refusal>;

    /// Whether a provider sends the browser back after a logout without having registered an
    /// address of ours for that purpose.
    fn always_returns_from_logout(&self) -> bool;
}

/// One protocol's logout notices toward publishers and members.
#[async_trait]
pub trait LogoutSender: Sync {
    /// Sends a notice from server to server. It succeeds only if the partner accepted the notice.
    async fn send_notice(&self, ctx: &RequestContext, notice: &Notice) -> Result<(), Refusal>;

    /// Whether this partner is told through the browser when there is one.
    async fn uses_front_channel(&self, _: &RequestContext, _: &PartnerId) -> bool {
        false
    }

    /// The address that brings a notice to such a partner, who must send `state` back.
    async fn logout_redirect(
        &self,
        _: &RequestContext,
        _: &Notice,
        _state: &str,
    ) -> Result<LogoutRedirect, Refusal> {
        Err(Code::Internal.because("this protocol has no front channel"))
    }
}

/// A logout request that the browser carries.
pub struct LogoutRedirect {
    pub url: String,
    /// The id that the partner's answer must quote, in protocols where requests have one.
    pub request_id: Option<String>,
}

impl FlowContext {
    pub(super) fn new(request: RequestContext, adapters: &'static dyn Adapters) -> Self {
        Self { request, adapters }
    }

    /// A context for background work, with a new id, the present time and the present policies.
    pub(super) fn for_new_job(&self) -> Self {
        let request = RequestContext::new(&self.services, Channel::Public, CookieJar::default());
        Self::new(request, self.adapters)
    }

    pub(super) fn connector(&self, upstream: &PartnerId) -> Result<&dyn Connector, Refusal> {
        let connector = self.adapters.connector(self.policies(), upstream);
        connector
            .ok_or_else(|| Code::UnknownPartner.because(format_args!("{upstream} has no policy")))
    }

    pub(super) fn logout_sender(&self, notice: &Notice) -> Result<&dyn LogoutSender, Refusal> {
        let sender = notice.link().and_then(|link| self.adapters.logout_sender(link));
        sender.ok_or_else(|| Code::Internal.because("nothing to log out"))
    }

    /// Turns a stored request back into one that can be answered.
    pub fn restore(&self, stored: StoredRequest) -> Result<SignOnRequest, Refusal> {
        let StoredRequest { target, hints, login, force, max_age, authn_context } = stored;
        let unreadable = || Code::Internal.because("a stored request is unreadable");
        let target = match target {
            StoredTarget::Resource { id, delivery: StoredDelivery::Entry { grain } } => {
                Target::Resource { id, delivery: Delivery::Entry { grain } }
            }
            StoredTarget::Resource { id, delivery: StoredDelivery::SignOn(mut tagged) } => {
                let (tag, stored) = tagged.pop_first().ok_or_else(unreadable)?;
                let responder =
                    self.adapters.resource_responder(&tag, stored).ok_or_else(unreadable)?;
                Target::Resource { id, delivery: Delivery::SignOn(responder) }
            }
            StoredTarget::Service { audience, reply } => {
                let responder = self.adapters.service_responder(reply).ok_or_else(unreadable)?;
                Target::Service { audience, responder }
            }
            StoredTarget::Application { audience, url } => Target::Application { audience, url },
            StoredTarget::Portal => Target::Portal,
        };
        Ok(SignOnRequest { target, hints, login, force, max_age, authn_context })
    }
}

impl Deref for FlowContext {
    type Target = RequestContext;

    fn deref(&self) -> &RequestContext {
        &self.request
    }
}

impl DerefMut for FlowContext {
    fn deref_mut(&mut self) -> &mut RequestContext {
        &mut self.request
    }
}

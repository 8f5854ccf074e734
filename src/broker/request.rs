//! A request to sign on, in a form that is the same for every protocol.

use std::sync::Arc;

use async_trait::async_trait;
use serde::Serialize;
use serde_json::Value;

use super::{
    access::AccessGrant,
    context::RequestContext,
    grain::Grain,
    refusal::{Code, Refusal},
    stored_request::{Hints, Login, StoredDelivery, StoredRequest, StoredTarget},
    view::Step,
};
use crate::{
    model::{Link, PartnerId, RequestedAuthnContext, Resource, Session},
    trace::Event,
};

/// Anyone can have a request stored. This limit and `pending_logins` bound the room that they take.
const MAX_BYTES: usize = 8 << 10;

/// What a downstream adapter makes of a partner's message.
#[derive(Clone)]
pub struct SignOnRequest {
    pub target: Target,
    pub hints: Hints,
    pub login: Login,
    /// The user must authenticate again, even with a session.
    pub force: bool,
    /// A provider's own session will do, even with `force`, if it is at most so many seconds old.
    pub max_age: Option<u32>,
    /// The sign-in must meet this, or the request is refused.
    pub authn_context: Option<RequestedAuthnContext>,
}

/// What the user wants to open.
#[derive(Clone)]
pub enum Target {
    /// A publisher's resource.
    Resource { id: String, delivery: Delivery },
    /// A service of another member of the sphere.
    Service { audience: String, responder: Arc<dyn ServiceResponder> },
    /// One of our own applications, and the page that the user wanted.
    Application { audience: String, url: String },
    /// Our own list of services.
    Portal,
}

/// How the user gets to a resource.
#[derive(Clone)]
pub enum Delivery {
    /// A link only leads to the resource, which then asks for a sign-on in its own protocol.
    Entry { grain: Option<Grain> },
    /// The resource has asked for a sign-on.
    SignOn(Arc<dyn ResourceResponder>),
}

/// The part of a request that only its protocol understands, and that can answer it.
#[async_trait]
pub trait Responder: Storable + Send + Sync {
    /// The protocol's name in the metrics.
    fn protocol(&self) -> &'static str;

    /// Tells the partner of a refusal. `None` means that the user gets our error page.
    async fn decline(
        &self,
        ctx: &RequestContext,
        code: Code,
        passive: bool,
    ) -> Result<Option<Step>, Refusal>;
}

/// Answers a publisher's request.
#[async_trait]
pub trait ResourceResponder: Responder {
    /// The name under which this kind of request is stored. It must never change.
    fn tag(&self) -> &'static str;

    /// Makes the ticket, assertion or code. `reauthenticated` says that the user has just been
    /// forced to authenticate for this request.
    async fn prepare(
        &self,
        ctx: &RequestContext,
        grant: &AccessGrant<'_>,
        reauthenticated: bool,
    ) -> Result<PreparedAnswer, Refusal>;

    /// Fails if the request asks for one person and this session is another's.
    fn check_subject(&self, _: &RequestContext, _: &Session) -> Result<(), Refusal> {
        Ok(())
    }

    /// Whether the request is itself the user's way into the resource, as a link is.
    fn is_entry(&self, _: &Hints) -> bool {
        false
    }

    /// Whether a link may have led to the request. None leads to a native app.
    fn may_follow_link(&self) -> bool {
        true
    }
}

/// Answers the request of another member of the sphere.
#[async_trait]
pub trait ServiceResponder: Responder {
    fn partner(&self) -> &PartnerId;

    /// Makes the VI, which is the assertion that one member sends to another.
    async fn prepare(
        &self,
        ctx: &RequestContext,
        session: &Session,
        audience: &str,
    ) -> Result<PreparedAnswer, Refusal>;
}

/// An answer that is ready, and that is sent only once the core has recorded and traced it.
pub struct PreparedAnswer {
    pub step: Step,
    /// What a logout notice will have to quote.
    pub link: Link,
    pub event: Event,
}

/// A value that can be stored as JSON through a trait object.
pub trait Storable {
    fn to_json(&self) -> serde_json::Result<Value>;

    fn json_bytes(&self) -> usize;
}

impl SignOnRequest {
    /// A request with no hint, for which the user may be sent to authenticate.
    pub fn new(target: Target) -> Self {
        Self {
            target,
            hints: Hints::default(),
            login: Login::Allowed,
            force: false,
            max_age: None,
            authn_context: None,
        }
    }

    /// Refuses a request that is too large to keep.
    pub(super) fn check_size(&self) -> Result<(), Refusal> {
        let variable_part = match &self.target {
            Target::Resource { delivery: Delivery::Entry { grain }, .. } => grain.json_bytes(),
            Target::Resource { delivery: Delivery::SignOn(responder), .. } => {
                responder.json_bytes()
            }
            Target::Service { responder, .. } => responder.json_bytes(),
            Target::Application { url, .. } => url.json_bytes(),
            Target::Portal => 0,
        };
        let bytes = variable_part.saturating_add((&self.hints, &self.authn_context).json_bytes());
        let too_large =
            || Code::BadRequest.because("the request's addresses and state are over 8 KiB");
        (bytes <= MAX_BYTES).then_some(()).ok_or_else(too_large)
    }

    /// Gives the form in which the request waits in the store.
    pub fn into_stored(self) -> Result<StoredRequest, Refusal> {
        self.check_size()?;
        let Self { target, hints, login, force, max_age, authn_context } = self;
        let internal = |error| Code::Internal.because(error);
        let target = match target {
            Target::Resource { id, delivery: Delivery::Entry { grain } } => {
                StoredTarget::Resource { id, delivery: StoredDelivery::Entry { grain } }
            }
            Target::Resource { id, delivery: Delivery::SignOn(responder) } => {
                let tagged = [(responder.tag().to_owned(), responder.to_json().map_err(internal)?)];
                StoredTarget::Resource { id, delivery: StoredDelivery::SignOn(tagged.into()) }
            }
            Target::Service { audience, responder } => {
                StoredTarget::Service { audience, reply: responder.to_json().map_err(internal)? }
            }
            Target::Application { audience, url } => StoredTarget::Application { audience, url },
            Target::Portal => StoredTarget::Portal,
        };
        Ok(StoredRequest { target, hints, login, force, max_age, authn_context })
    }
}

impl Target {
    /// The target of a sign-on that a resource has asked for.
    pub fn sign_on_to(resource: &Resource, responder: impl ResourceResponder + 'static) -> Self {
        Self::Resource { id: resource.id.clone(), delivery: Delivery::SignOn(Arc::new(responder)) }
    }

    pub fn is_resource(&self) -> bool {
        matches!(self, Self::Resource { .. })
    }

    /// The adapter that answers, if the request came in a protocol's message.
    pub(super) fn responder(&self) -> Option<&dyn Responder> {
        match self {
            Self::Resource { delivery: Delivery::SignOn(responder), .. } => Some(&**responder),
            Self::Service { responder, .. } => Some(&**responder),
            Self::Resource { delivery: Delivery::Entry { .. }, .. }
            | Self::Application { .. }
            | Self::Portal => None,
        }
    }
}

impl<T: Serialize> Storable for T {
    fn to_json(&self) -> serde_json::Result<Value> {
        serde_json::to_value(self)
    }

    fn json_bytes(&self) -> usize {
        serde_json::to_vec(self).map_or(usize::MAX, |json| json.len())
    }
}

//! Reads SAML messages from HTTP requests, and signs and sends ours.

use url::form_urlencoded;

use super::partner::{Party, Role};
use crate::{
    broker::{
        context::RequestContext,
        refusal::{Code, Refusal},
        view::{Outcome, Step, View},
    },
    endpoint::HttpRequest,
    pki::Digest,
    protocol::saml::{self, Binding, Expected, Heading, Inbound, Outbound, Signer},
};

/// Reads the message that a browser brought, by the POST or the Redirect binding.
pub fn read(request: &HttpRequest) -> Result<Inbound, Refusal> {
    if request.is_post() {
        Ok(Inbound::from_post(form_urlencoded::parse(&request.body))?)
    } else {
        Ok(Inbound::from_redirect(&request.query)?)
    }
}

/// What a partner's message must say about its issuer, its destination and its time.
pub fn expected<'a>(ctx: &RequestContext, party: &Party<'a>, destination: &'a str) -> Expected<'a> {
    let lifetimes = &ctx.settings().lifetimes;
    let (max_age, skew) = (lifetimes.assertion, lifetimes.clock_skew);
    Expected { issuer: party.entity_id, destination, now: ctx.now, max_age, skew }
}

/// The same for a request, whose age the convention may limit (Interops §2.3.1, §2.4).
pub fn expected_request<'a>(
    ctx: &RequestContext,
    party: &Party<'a>,
    destination: &'a str,
) -> Expected<'a> {
    let usual = expected(ctx, party, destination);
    let agreed = party.operator.and_then(|operator| operator.request_lifetime);
    Expected { max_age: agreed.unwrap_or(usual.max_age), ..usual }
}

/// The Issuer that a logout message must have. The agreement's version is optional there
/// (Interops §3.7.1).
pub fn logout_issuer<'a>(party: &'a Party<'_>, claimed: &str) -> &'a str {
    if party.issuer == claimed { &party.issuer } else { party.entity_id }
}

/// The issuer, the destination and the time of a message of ours.
pub fn heading<'a>(
    ctx: &'a RequestContext,
    party: &'a Party<'_>,
    role: Role,
    destination: &'a str,
) -> Heading<'a> {
    let issuer: &str = if role == Role::Idp { &party.our_issuer } else { role.entity_id(ctx) };
    Heading { issuer, destination, now: ctx.now }
}

/// Runs `sign` in the signing pool, with our key and the digest that this partner takes.
pub async fn sign_for<T: Send + 'static>(
    ctx: &RequestContext,
    party: &Party<'_>,
    sign: impl FnOnce(&Signer) -> Result<T, saml::Error> + Send + 'static,
) -> Result<T, Refusal> {
    let key = ctx.snapshot.keys.signing().clone();
    let sha1 = party.operator.is_some_and(|operator| operator.sign_sha1);
    let digest = if sha1 { Digest::Sha1 } else { Digest::Sha256 };
    let signed = ctx.compute(move || sign(&Signer { key: &key, digest })).await?;
    signed.map_err(|error| Code::Internal.because(error))
}

/// Signs a message and has the browser carry it to the partner.
pub async fn send_by_browser(
    ctx: &RequestContext,
    party: &Party<'_>,
    binding: Binding,
    message: Outbound,
    relay_state: Option<String>,
) -> Outcome {
    let sign = move |signer: &Signer| match binding {
        Binding::Redirect => message.redirect(relay_state.as_deref(), signer).map(Step::Redirect),
        _ => message.post(relay_state.as_deref(), signer).map(Step::from),
    };
    sign_for(ctx, party, sign).await
}

impl From<saml::Form> for Step {
    fn from(saml::Form { action, fields }: saml::Form) -> Self {
        Self::Show(View::AutoPost { action, fields })
    }
}

impl From<saml::Error> for Refusal {
    fn from(error: saml::Error) -> Self {
        Code::InvalidMessage.because(error)
    }
}

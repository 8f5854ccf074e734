//! The link that an error page offers, so that the user can start the same sign-on again.

use serde_json::Value;

use super::{
    context::RequestContext,
    cookies::Cookie,
    grain::Grain,
    paths,
    refusal::{Code, Refusal},
    stored_request::{Hints, StoredDelivery, StoredRequest, StoredTarget},
    tokens,
};
use crate::{
    protocol::params,
    rules::{addresses, routing::Population},
};

const SEALED_AS: &str = "entries";
/// The cookie goes out beside a signed redirect, and proxies often allow 4 KiB for all headers.
const MOST_COOKIE_BYTES: usize = 800;
/// Enough of a handle's digest to tell one browser's logins apart.
const KEY_CHARS: usize = 8;

/// Adds the link to a refusal, if the entry is known and another try may end differently.
pub fn offer(ctx: &RequestContext, refusal: Refusal) -> Refusal {
    let may_pass = matches!(
        refusal.code,
        Code::OtherBrowser
            | Code::LoginExpired
            | Code::AuthenticationFailed
            | Code::InvalidMessage
            | Code::NoSession
            | Code::NoSeat
            | Code::PartnerUnavailable
            | Code::Unavailable
    );
    let entry = ctx.entry.get().filter(|_| may_pass).cloned();
    Refusal { retry_url: entry.or(refusal.retry_url), ..refusal }
}

/// Notes the sign-on that this request is part of, in case it ends on an error page.
pub(super) fn note(ctx: &RequestContext, request: &StoredRequest) {
    if let Some(entry) = entry_of(ctx, request) {
        ctx.entry.get_or_init(|| entry);
    }
}

/// Has the browser keep a login's entry, because the store forgets a login once it is over.
pub(super) fn remember(ctx: &RequestContext, handle: &str, request: &StoredRequest) {
    let Some(entry) = entry_of(ctx, request) else { return };
    let mut lines = vec![format!("{} {entry}", key(handle))];
    lines.extend(remembered(ctx));
    let mut kept = String::new();
    for line in lines {
        if kept.len() + line.len() < MOST_COOKIE_BYTES {
            kept.extend([line.as_str(), "\n"]);
        }
    }
    ctx.set_cookie(Cookie::Entry, &ctx.snapshot.keys.secret().seal(SEALED_AS, kept.as_bytes()));
}

/// Notes the entry of a login that is over. If a provider lost the handle, it is the latest entry.
pub(super) fn recall(ctx: &RequestContext, handle: &str) {
    let (wanted, lines) = (key(handle), remembered(ctx));
    let mut entries = lines.iter().filter_map(|line| line.split_once(' '));
    if let Some((_, entry)) = entries.find(|(key, _)| handle.is_empty() || *key == wanted) {
        ctx.entry.get_or_init(|| entry.to_owned());
    }
}

/// One line for each login, the latest first: its key, a space and its entry.
fn remembered(ctx: &RequestContext) -> Vec<String> {
    let secret = ctx.snapshot.keys.secret();
    let mut lines = Vec::new();
    for sealed in ctx.cookie_values(Cookie::Entry) {
        let text = secret.open(SEALED_AS, sealed).unwrap_or_default();
        lines.extend(String::from_utf8_lossy(&text).lines().map(str::to_owned));
    }
    lines
}

fn key(handle: &str) -> String {
    tokens::digest(handle).chars().take(KEY_CHARS).collect()
}

fn entry_of(ctx: &RequestContext, request: &StoredRequest) -> Option<String> {
    match &request.target {
        StoredTarget::Resource { id, delivery } => Some(link(ctx, id, &request.hints, delivery)),
        StoredTarget::Service { audience, .. } => {
            let service = ctx.policies().operators().find_map(|member| member.service(audience));
            service.map(|service| service.url.to_string())
        }
        StoredTarget::Application { url, .. } => Some(url.clone()),
        StoredTarget::Portal => Some(ctx.url(paths::PORTAL)),
    }
}

/// The link to a resource, with the request's hints and its place in the resource.
fn link(ctx: &RequestContext, resource: &str, hints: &Hints, delivery: &StoredDelivery) -> String {
    let profile = hints.population.map(|population| match population {
        Population::Pupil => "ELV",
        Population::Staff => "AGT",
    });
    let mut query = Vec::from_iter(profile.map(|profile| ("profil", profile)));
    query.extend(hints.guichet.as_deref().map(|guichet| ("idpHint", guichet)));
    let link = paths::entry_url(ctx.settings(), resource, hints.school.as_deref());
    let mut link = params::with_params(&link, &query);
    let grain = match delivery {
        StoredDelivery::Entry { grain } => grain.as_ref().map(Grain::escaped),
        StoredDelivery::SignOn(tagged) => tagged.values().find_map(grain_in_request),
    };
    link.extend(grain.map(|grain| format!("&grain={grain}")));
    link
}

/// A publisher's request has its grain in the address that it returns to, whatever its protocol
/// calls that field. The value stays escaped as it came.
fn grain_in_request(request: &Value) -> Option<String> {
    let fields = request.as_object()?.values().filter_map(Value::as_str);
    fields.filter_map(addresses::parse).find_map(|url| {
        let mut pairs = url.query()?.split('&').filter_map(|pair| pair.split_once('='));
        let (_, grain) = pairs.find(|(name, _)| name.eq_ignore_ascii_case("grain"))?;
        Some(grain.to_owned())
    })
}

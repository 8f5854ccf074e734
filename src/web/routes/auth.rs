//! `/auth`: a reverse proxy asks whether to let a request through (GAR §5.2.1).

use super::Exchange;
use crate::{
    broker::{
        downstream::application::{Admission, Guest},
        refusal::{Code, Refusal},
    },
    protocol::params::escape,
    rules::pagm,
    web::reply::Reply,
};

impl Exchange<'_> {
    pub(super) async fn forward_auth(&self) -> Result<Reply, Refusal> {
        match Box::pin(self.visit.admit(self.original_url()?.as_deref())).await {
            Ok(Admission::Granted { guest, issuer }) => Ok(identity_headers(guest, &issuer)),
            // nginx makes its own redirect of a 401. Traefik and Caddy pass on what they get.
            Ok(Admission::SignInAt(login)) if self.params.contains("redirect") => {
                Ok(Reply::redirect(&login))
            }
            Ok(Admission::SignInAt(login)) => Ok(Reply::redirect(&login).status(401)),
            Err(refusal) if refusal.code.is_our_fault() => Err(refusal),
            Err(refusal) => Err(Refusal { code: Code::NotAuthorised, ..refusal }),
        }
    }

    /// A proxy sets one form and may let the client's other through, so they must agree.
    fn original_url(&self) -> Result<Option<String>, Refusal> {
        let header = |name| {
            self.call.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()))
        };
        let original = header("x-original-url").map(String::from);
        let forwarded = match (
            header("x-forwarded-proto"),
            header("x-forwarded-host"),
            header("x-forwarded-uri"),
        ) {
            (Some(scheme), Some(host), Some(path)) => Some(format!("{scheme}://{host}{path}")),
            _ => None,
        };
        match (original, forwarded) {
            (Some(original), Some(forwarded)) if original != forwarded => {
                Err(Code::NotAuthorised.because("X-Original-URL and X-Forwarded-* disagree"))
            }
            (original, forwarded) => Ok(original.or(forwarded)),
        }
    }
}

/// Always these five, so that a proxy can name each one and replace what a client sent.
/// Values are percent-encoded, so that no one's text can break out of its place.
fn identity_headers(Guest { user, mut attributes, keepalive_url }: Guest, issuer: &str) -> Reply {
    let rights = attributes.remove(pagm::ATTRIBUTE).unwrap_or_default();
    let rights: Vec<_> = rights.iter().map(|right| escape(right)).collect();
    let pairs = attributes.iter().flat_map(|(name, values)| {
        values.iter().map(move |value| format!("{}={}", escape(name), escape(value)))
    });
    Reply::empty()
        .header("x-gar-auth-userid", &escape(&user))
        .header("x-gar-auth-issuer", &escape(issuer))
        .header("x-gar-auth-pagm", &rights.join(","))
        .header("x-gar-auth-attributes", &Vec::from_iter(pairs).join("&"))
        .header("x-gar-auth-keepalive", &keepalive_url.unwrap_or_default())
}

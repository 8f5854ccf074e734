//! Checks the credentials of a client that calls the token or the revocation endpoint.
//!
//! The caller gets one answer for every failure (RFC 6749 §5.2), and the log gets the cause.

use percent_encoding::percent_decode_str;

use super::{
    client::{Client, ClientKind, invalid_request},
    token_error::TokenError,
};
use crate::{
    broker::{
        context::{Channel, RequestContext},
        partners,
    },
    endpoint::HttpRequest,
    model::{PlatformProtocol, Secret},
    pki,
    protocol::oidc::{ErrorCode, OAuthError},
};

/// The possible readings of the id and of the secret that a caller gave.
struct Credentials {
    ids: Vec<String>,
    secrets: Vec<String>,
}

/// Finds the calling client, and checks that it is the one that it says.
pub fn authenticate<'a>(
    ctx: &'a RequestContext,
    request: &HttpRequest,
) -> Result<Client<'a>, TokenError> {
    if request.params.has_repeats() {
        return Err(invalid_request("a parameter is repeated").into());
    }
    let failed = OAuthError(ErrorCode::InvalidClient, "client authentication failed");
    let Credentials { ids, secrets } = Credentials::of(request);
    let Some(client) = ids.iter().find_map(|id| Client::find(ctx, id)) else {
        return Err(TokenError::explained(failed, why_unknown(ctx, request, &ids)));
    };
    match check_channel(ctx, &client).and_then(|()| check_secret(ctx, &client, &secrets)) {
        Ok(()) => Ok(client),
        Err(cause) => Err(TokenError::explained(failed, cause).of(&client)),
    }
}

impl Credentials {
    fn of(request: &HttpRequest) -> Self {
        // RFC 6749 §2.3.1 has clients escape their Basic credentials, and many do not. Try both.
        let readings = |text: String| {
            vec![percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned(), text]
        };
        match request.basic() {
            Some((id, secret)) => Self { ids: readings(id), secrets: readings(secret) },
            None => Self {
                ids: Vec::from_iter(request.params.owned("client_id")),
                secrets: Vec::from_iter(request.params.owned("client_secret")),
            },
        }
    }
}

fn check_channel(ctx: &RequestContext, client: &Client) -> Result<(), String> {
    match &ctx.channel {
        _ if partners::may_act_as(ctx, &client.partner()) => Ok(()),
        // The platform's certificate is not on the pupils' devices.
        Channel::Public if client.is_native() => Ok(()),
        Channel::Public => Err("no client certificate, and its policy has require_mtls".into()),
        Channel::Mutual(caller) => Err(format!("the client certificate is that of {caller}")),
    }
}

fn check_secret(ctx: &RequestContext, client: &Client, given: &[String]) -> Result<(), String> {
    // An app on a pupil's device can keep no secret. PKCE protects its code instead.
    let ClientKind::Web { secret } = client.kind else { return Ok(()) };
    let by_certificate = ctx.channel != Channel::Public && given.is_empty();
    if by_certificate || given.iter().any(|given| pki::same(given, secret.reveal())) {
        return Ok(());
    }
    let cause = if given.iter().all(String::is_empty) {
        "no client secret was sent"
    } else if is_nearly(secret, given) {
        "the client secret has white space around it"
    } else {
        "the client secret is wrong"
    };
    Err(cause.into())
}

fn why_unknown(ctx: &RequestContext, request: &HttpRequest, ids: &[String]) -> String {
    // The id is written to the log, so it must not be a secret in the wrong field.
    let owner = ctx.policies().platforms().find(|platform| {
        matches!(&platform.protocol, PlatformProtocol::Oidc(web) if is_nearly(&web.client_secret, ids))
    });
    match (owner, ids.last()) {
        (Some(owner), _) => {
            format!("the secret of platform:{} was sent as the client id", owner.id)
        }
        (None, Some(id)) => format!("no client has the id {:?}", format!("{id:.64}")),
        (None, None) if request.header("authorization").is_some() => {
            "the Authorization header is not Basic with the base64 of id:secret".into()
        }
        (None, None) => "no client id, in an Authorization header or in a form".into(),
    }
}

fn is_nearly(secret: &Secret, given: &[String]) -> bool {
    given.iter().any(|given| pki::same(given.trim(), secret.reveal()))
}

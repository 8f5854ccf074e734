//! Logout with OIDC clients: a native app may ask for one, and a web client is sent a logout token.

use async_trait::async_trait;

use super::{client::Client, jwt};
use crate::{
    broker::{
        adapters::{FlowContext, LogoutSender},
        context::RequestContext,
        logout::{back_channel, browser},
        refusal::{Code, Refusal},
        session,
        view::Outcome,
    },
    endpoint::HttpRequest,
    model::{Link, Notice},
    protocol::params::{self, Params},
};

/// Sends one logout token to each client, for all its sign-ons.
pub struct OidcLogout;

#[async_trait]
impl LogoutSender for OidcLogout {
    async fn send_notice(&self, ctx: &RequestContext, notice: &Notice) -> Result<(), Refusal> {
        let Some(Link::Oidc { client_id, .. }) = notice.link() else {
            return Err(Code::Internal.because("the notice names no client"));
        };
        let token = jwt::logout_token(ctx, notice, client_id).await?;
        back_channel::post_form(ctx, &notice.partner, ("logout_token", token)).await
    }
}

/// Serves the end-session endpoint, which is for native apps alone (GAR §6.5.4, §6.5.5).
pub async fn end_session(ctx: &FlowContext, HttpRequest { params, .. }: &HttpRequest) -> Outcome {
    let client = asking_client(ctx, params)?;
    let not_offered = || Code::LogoutNotOffered.because("only a native app may log out here");
    if client.as_ref().is_some_and(|client| !client.is_native()) {
        return Err(not_offered());
    }
    let client_id = client.as_ref().map(|client| client.id);
    if session::of_browser(ctx).await?.is_some_and(|session| !session.has_native_app(client_id)) {
        return Err(match client {
            Some(_) => Code::NotAuthorised.because("the app takes no part in this session"),
            None => not_offered(),
        });
    }
    let back = params.get("post_logout_redirect_uri");
    let back = back.filter(|uri| client.as_ref().is_some_and(|client| client.has_redirect(uri)));
    let state = Vec::from_iter(params.get("state").map(|state| ("state", state)));
    browser::from_native_app(ctx, back.map(|uri| params::with_params(uri, &state))).await
}

/// The client that `id_token_hint` or `client_id` names. If both are there, they must agree.
fn asking_client<'a>(
    ctx: &'a RequestContext,
    params: &Params,
) -> Result<Option<Client<'a>>, Refusal> {
    let hint = params.get("id_token_hint").map(|hint| jwt::read_hint(ctx, hint)).transpose();
    let hint =
        hint.map_err(|error| Code::InvalidMessage.because(format_args!("id_token_hint: {error}")))?;
    let (hinted, named) =
        (hint.as_ref().and_then(|claims| claims.text("aud")), params.get("client_id"));
    if hinted.zip(named).is_some_and(|(hinted, named)| hinted != named) {
        return Err(Code::InvalidMessage.because("id_token_hint is another client's"));
    }
    let find =
        |id| Client::find(ctx, id).ok_or_else(|| Code::UnknownPartner.because("unknown client_id"));
    hinted.or(named).map(find).transpose()
}

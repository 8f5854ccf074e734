//! The keep-alive pixel, which stops a session from idling out while the user works at another
//! member (Interops §2.5).

use super::{
    context::RequestContext,
    paths,
    refusal::Refusal,
    session,
    tokens::{self, Purpose, Token},
};
use crate::protocol::params;

/// The attribute of a VI that carries the pixel's URL.
pub const ATTRIBUTE: &str = "KEEPALIVE_URL";

/// Restarts the idle time of the session that the token names, or else of the browser's session.
/// It reveals nothing and sets no cookie, whether or not there is a session.
pub async fn keep_alive(ctx: &RequestContext, token: Option<&str>) -> Result<(), Refusal> {
    let ids = match token.map(|token| tokens::unseal(ctx, Purpose::Keepalive, token)) {
        Some(token) => Vec::from_iter(token.map(|token| token.session)),
        None => session::ids_in_cookie(ctx),
    };
    for session in session::of_one_person(ctx, ids).await? {
        session::touch(ctx, &session).await?;
    }
    Ok(())
}

/// The pixel's URL with a token, for browsers that withhold third-party cookies.
pub fn url_for(ctx: &RequestContext, session: &str) -> String {
    let token = tokens::seal(ctx, Purpose::Keepalive, &Token::new(session, ""));
    params::with_params(&ctx.url(paths::KEEPALIVE), &[("token", &token)])
}

//! Decides what is one access, for the counter of active users (GAR §3.3.9).
//!
//! A link is one access, together with the sign-on that its resource then asks for. Any other
//! sign-on is one more, on a platform whose users may come without a link.

use serde::{Deserialize, Serialize};

use super::{
    access::AccessGrant,
    context::RequestContext,
    records::{self, Record},
    refusal::Refusal,
    request::ResourceResponder,
};
use crate::store::sessions::RecordKind;

/// How many links to one resource a session has followed, whose sign-ons are still to come.
#[derive(Serialize, Deserialize)]
struct OpenLinks(u32);

/// Counts a link that was followed.
pub async fn of_link(ctx: &RequestContext, grant: &AccessGrant<'_>) {
    ctx.services.active_users.count_access(&grant.user.key);
    if grant.platform.takes_users_without_link() {
        change_open_links(ctx, grant, 1).await;
    }
}

/// Counts a sign-on, unless it completes a link.
pub async fn of_sign_on(
    ctx: &RequestContext,
    grant: &AccessGrant<'_>,
    responder: &dyn ResourceResponder,
) {
    if responder.may_follow_link() {
        if !grant.platform.takes_users_without_link() {
            return;
        }
        let entered = grant.session.entries.iter().any(|it| it.resource == grant.resource.id);
        if entered && change_open_links(ctx, grant, -1).await > 0 {
            return;
        }
    }
    ctx.services.active_users.count_access(&grant.user.key);
}

/// Gives the number before the change. A failure is only logged: the counter refuses nobody.
async fn change_open_links(ctx: &RequestContext, grant: &AccessGrant<'_>, change: i32) -> u32 {
    let handle = format!("{} {}", grant.session.id, grant.resource.id);
    let changing = async {
        let before = records::take::<OpenLinks>(ctx, &handle).await?.map_or(0, |open| open.0);
        let after = before.saturating_add_signed(change);
        if after > 0 {
            records::put(ctx, &handle, &OpenLinks(after), ctx.settings().lifetimes.login).await?;
        }
        Ok::<_, Refusal>(before)
    };
    changing.await.unwrap_or_else(|error| {
        tracing::warn!(%error, "an access may be counted twice");
        0
    })
}

impl Record for OpenLinks {
    const KIND: RecordKind = RecordKind::Ticket;
    const PREFIX: &'static str = "links.1";
}

//! The CAS logout notice: a form that holds the ticket of the sign-on (GAR §6.6.2).

use async_trait::async_trait;

use crate::{
    broker::{
        adapters::LogoutSender,
        context::RequestContext,
        logout::back_channel,
        refusal::{Code, Refusal},
    },
    model::{Link, Notice},
    pki::random,
    protocol::cas,
};

/// Sends one notice for each ticket.
pub struct CasLogout;

#[async_trait]
impl LogoutSender for CasLogout {
    async fn send_notice(&self, ctx: &RequestContext, notice: &Notice) -> Result<(), Refusal> {
        let Some(Link::Cas { ticket }) = notice.link() else {
            return Err(Code::Internal.because("the notice holds no ticket"));
        };
        let request = cas::logout_request(&random::uuid(), ticket, ctx.now);
        back_channel::post_form(ctx, &notice.partner, ("logoutRequest", request)).await
    }
}

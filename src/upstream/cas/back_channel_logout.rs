//! Takes a logout notice from a CAS server, and ends the session that it names (CAS §2.3.3).

use super::{
    messages,
    server::{self, Server},
};
use crate::{
    broker::{
        adapters::FlowContext,
        logout::ending::{self, Trigger},
        partners,
        refusal::{Code, Refusal},
    },
    endpoint::{HttpRequest, Reply},
    model::Handle,
};

/// Ends the session that the notice's ticket opened.
///
/// The notice is unsigned, and the ticket is its only proof. So its NameID is never used, and an
/// unknown ticket gets the same answer as a known one.
pub async fn serve(ctx: &FlowContext, request: &HttpRequest) -> Result<Reply, Refusal> {
    let server = Server::at_callback(ctx, &request.path)?;
    let sender = server.policy.partner();
    partners::check_caller(ctx, &sender)?;
    let notice = request.params.get("logoutRequest");
    let notice = notice.ok_or_else(|| server.refusal(Code::BadRequest, "no logoutRequest"))?;
    let ticket = messages::read_logout_notice(notice.as_bytes())
        .map_err(|fault| server.refusal(Code::InvalidMessage, fault))?;
    for id in ctx.sessions().find(Handle::Sid(&sender, &server::session_name(&ticket))).await? {
        ending::without_browser(ctx, &id, Trigger::Partner(&sender)).await?;
    }
    Ok(Reply::empty())
}

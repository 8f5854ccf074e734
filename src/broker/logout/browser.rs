//! Logouts that name their session by the browser's cookie (GAR §6.5.3, §6.5.5).

use super::{
    ending::{self, Trigger},
    front_channel,
    progress::{Finish, Propagation},
};
use crate::{
    broker::{adapters::FlowContext, context::RequestContext, session, view::Outcome},
    protocol::params::Params,
    rules::{addresses, path_spelling},
};

/// Logs out for an application that sent the browser to us. A return address that is not
/// registered is ignored, and the logout still takes place.
pub async fn from_application(ctx: &FlowContext, params: &Params) -> Outcome {
    let next = params.get("return").or(params.get("service")).filter(|url| is_registered(ctx, url));
    let finish = Finish::Page { next: next.map(str::to_owned) };
    end_own_session(ctx, Trigger::Application, Propagation::WithinTheSphere, finish).await
}

/// Logs out for a native app, which may also log the user out of the ENT (GAR §6.7).
pub async fn from_native_app(ctx: &FlowContext, next: Option<String>) -> Outcome {
    end_own_session(ctx, Trigger::NativeApp, Propagation::Always, Finish::App { next }).await
}

async fn end_own_session(
    ctx: &FlowContext,
    trigger: Trigger<'_>,
    propagation: Propagation,
    finish: Finish,
) -> Outcome {
    let mut sessions = session::all_of_browser(ctx).await?;
    if sessions.is_empty() {
        if let Some(step) = front_channel::resume(ctx).await? {
            return Ok(step);
        }
        sessions.extend(session::ended_in_browser(ctx).await?.into_iter().next());
    }
    let ids = Vec::from_iter(sessions.iter().map(|session| session.id.clone()));
    let ended = ending::with_browser(ctx, &ids, trigger).await?;
    front_channel::start(ctx, ended, propagation, finish).await
}

fn is_registered(ctx: &RequestContext, url: &str) -> bool {
    let (Some(url), policies) = (addresses::parse(url), ctx.policies()) else { return false };
    let url = path_spelling::without_session_id(&url);
    let services = policies.operators().flat_map(|operator| &operator.services);
    let mut listed = ctx.settings().logout.return_urls.iter().chain(services.map(|it| &it.url));
    listed.any(|listed| *listed == url)
        || policies.resources_at(&url).any(|resource| resource.url == url)
        || policies.applications().any(|application| addresses::is_within(&application.url, &url))
}

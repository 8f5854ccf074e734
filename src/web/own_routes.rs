//! The browser routes that belong to no protocol.

use crate::{
    broker::{
        adapters::FlowContext,
        keepalive, login,
        logout::{browser, front_channel},
        operator_choice, paths,
        refusal::Refusal,
        request::{SignOnRequest, Target},
        session, sign_in,
        view::{Choice, Outcome, Step, View},
    },
    downstream::{forward_auth, saml::transfer_links},
    endpoint::{GET_HEAD_OR_POST, GET_OR_POST, HttpRequest, Reply, Routes, at, routes},
};

/// A GIF of one transparent pixel.
const PIXEL: &[u8] = b"GIF89a\x01\0\x01\0\x80\0\0\0\0\0\xff\xff\xff!\xf9\x04\x01\0\0\0\0,\0\0\0\0\x01\0\x01\0\0\x02\x02D\x01\0;";

pub fn browser_routes() -> Routes {
    routes! {
        GET_OR_POST, at(paths::KEEPALIVE) => pixel;
        GET_OR_POST, at(paths::RESUME) => resume;
        GET_HEAD_OR_POST, at("/") => home;
        GET_OR_POST, at(paths::PORTAL) => portal;
        GET_OR_POST, at("/logout") => logout;
        GET_OR_POST, at(paths::CONTINUE_LOGOUT) => continue_logout;
    }
}

async fn home(ctx: &FlowContext, _: &HttpRequest) -> Outcome {
    let signed_in = session::of_browser(ctx).await?.is_some();
    Ok(Step::Show(View::Home { signed_in, choice_url: operator_choice::link(ctx) }))
}

async fn resume(ctx: &FlowContext, request: &HttpRequest) -> Outcome {
    sign_in::resume(ctx, request.params.get("handle").unwrap_or_default()).await
}

async fn logout(ctx: &FlowContext, request: &HttpRequest) -> Outcome {
    browser::from_application(ctx, &request.params).await
}

async fn continue_logout(ctx: &FlowContext, request: &HttpRequest) -> Outcome {
    front_channel::continue_after_page(ctx, &request.params).await
}

/// Lists the members' services and our own applications (Interops §2.3.2.1).
async fn portal(ctx: &FlowContext, _: &HttpRequest) -> Outcome {
    // A member with no provider can sign nobody in here, and lists its applications alone.
    let signs_in = !ctx.settings().is_member() || operator_choice::has_own_people(ctx);
    // The links to members work only for a session from one of our own identity providers.
    if signs_in && session::of_browser(ctx).await?.is_none_or(|it| it.identity.is_from_operator()) {
        return login::choose_provider_and_start(ctx, SignOnRequest::new(Target::Portal)).await;
    }
    let applications = (ctx.policies().applications()).map(|app| Choice {
        value: forward_auth::login_url(ctx, &app.url),
        name: app.name.clone(),
    });
    let mut services: Vec<_> =
        transfer_links(ctx).filter(|_| signs_in).chain(applications).collect();
    services.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(Step::Show(View::Portal { services }))
}

/// Gives the same image whatever happens, so that the page that shows it learns nothing.
async fn pixel(ctx: &FlowContext, request: &HttpRequest) -> Result<Reply, Refusal> {
    if let Err(refusal) = keepalive::keep_alive(ctx, request.params.get("token")).await {
        ctx.log(&refusal);
    }
    Ok(Reply::new("image/gif", PIXEL).header("cross-origin-resource-policy", "cross-origin"))
}

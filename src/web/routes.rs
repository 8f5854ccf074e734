//! Joins the adapters' warp filters into the routes of each listener.

use warp::{Filter, filters::BoxedFilter};

use super::{description, own_routes, pages::ASSETS};
use crate::{
    discovery, downstream,
    endpoint::{GET_OR_HEAD, Handler, Routes, at, below, first_of, with_methods},
    saml_common, upstream,
};

/// What serves a request.
#[derive(Clone, Copy)]
pub enum Route {
    /// A handler that waits until partners' metadata has been fetched.
    Flow(Handler),
    /// A public document. It is served from the start, since two members may each be waiting for
    /// the other's metadata.
    Document(Handler),
    Liveness,
    Readiness,
    Asset,
    Favicon,
}

/// The routes of the public listener. Those of a sign-on come first, because filters are tried
/// in order.
pub fn public() -> BoxedFilter<(Route,)> {
    let flows = first_of([
        downstream::cas::browser_routes(),
        downstream::oidc::browser_routes(),
        downstream::saml::browser_routes(),
        server_routes(),
        downstream::link::browser_routes(),
        downstream::forward_auth::browser_routes(),
        own_routes::browser_routes(),
        upstream::cas::browser_routes(),
        upstream::oidc::browser_routes(),
        upstream::saml::browser_routes(),
        discovery::browser_routes(),
    ]);
    flows.map(Route::Flow).or(documents()).unify().boxed()
}

/// The routes of the back channel, which only partners' servers call.
pub fn back_channel() -> BoxedFilter<(Route,)> {
    let flows = first_of([server_routes(), downstream::gar_services::back_channel_routes()]);
    flows.map(Route::Flow).or(documents()).unify().boxed()
}

fn server_routes() -> Routes {
    first_of([
        downstream::cas::server_routes(),
        downstream::oidc::server_routes(),
        downstream::saml::server_routes(),
        upstream::cas::server_routes(),
        upstream::oidc::server_routes(),
        upstream::saml::server_routes(),
    ])
}

fn documents() -> BoxedFilter<(Route,)> {
    let published = first_of([
        saml_common::metadata::document_routes(),
        description::document_routes(),
        downstream::oidc::document_routes(),
    ]);
    let read = with_methods(GET_OR_HEAD);
    (published.map(Route::Document))
        .or(at("/healthz").and(read.clone()).map(|| Route::Liveness))
        .unify()
        .or(at("/readyz").and(read.clone()).map(|| Route::Readiness))
        .unify()
        .or(below(ASSETS).and(read.clone()).map(|| Route::Asset))
        .unify()
        .or(at("/favicon.ico").and(read).map(|| Route::Favicon))
        .unify()
        .boxed()
}

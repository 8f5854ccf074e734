//! The GAR's web services for distributors, at the root of the back channel.

mod assignment_counts;
mod caller;
mod change;
mod error;
mod list;
mod list_query;
mod message;
mod schools;
mod subscription_rules;

use std::future::ready;

use http::Method;
use warp::{Filter, Rejection, path::FullPath};

use self::error::answer;
use crate::{
    broker::adapters::FlowContext,
    endpoint::{ANY, GET, GET_OR_POST, HttpRequest, Routes, at, routes},
};

/// These need a distributor's client certificate.
pub fn back_channel_routes() -> Routes {
    routes! {
        GET_OR_POST, at("/abonnements") => async |ctx: &FlowContext, request| answer(ctx, request, list::serve(ctx, request).await);
        GET, at("/etablissements/etablissements.xml") => async |ctx: &FlowContext, request| answer(ctx, request, schools::serve(ctx).await);
        GET, at("/decompteaffectations") => async |ctx: &FlowContext, request| answer(ctx, request, assignment_counts::serve(ctx, request).await);
        ANY, write_at_root() => async |ctx: &FlowContext, request: &HttpRequest| answer(ctx, request, change::serve(ctx, request).await);
    }
}

/// Matches a write to a path of one segment, which is a subscription's id.
fn write_at_root() -> impl Filter<Extract = (), Error = Rejection> + Clone {
    let check = |method: Method, path: FullPath| {
        let id = path.as_str().trim_matches('/');
        let is_write = [Method::PUT, Method::POST, Method::DELETE].contains(&method);
        let matches = is_write && !id.is_empty() && !id.contains('/');
        ready(matches.then_some(()).ok_or_else(warp::reject::not_found))
    };
    warp::method().and(warp::path::full()).and_then(check).untuple_one()
}

//! The GAR's web services for distributors and ENTs, at the root of the back channel.

mod assignment_counts;
mod caller;
mod catalogue;
mod change;
mod error;
mod format;
mod list;
mod list_query;
mod message;
mod resource_list;
mod schools;
mod subscription_rules;

use std::future::ready;

use http::Method;
use warp::{Filter, Rejection, path::FullPath};

use crate::endpoint::{ANY, GET_OR_HEAD, GET_OR_POST, Routes, at, below, routes};

/// Makes a handler of a service, whose errors are answered as `Erreur` and not with a page.
macro_rules! service {
    ($serve:path) => {
        async |ctx: &crate::broker::adapters::FlowContext, request| {
            error::answer(ctx, request, $serve(ctx, request).await)
        }
    };
}

/// These need the client certificate of a distributor or of an ENT.
pub fn back_channel_routes() -> Routes {
    routes! {
        GET_OR_HEAD, below(resource_list::PATH) => resource_list::serve;
        GET_OR_HEAD, at("/ressourcesDiffusables") => service!(catalogue::serve);
        GET_OR_POST, at("/abonnements") => service!(list::serve);
        GET_OR_HEAD, at("/etablissements/etablissements.xml") => service!(schools::serve);
        GET_OR_HEAD, at("/decompteaffectations") => service!(assignment_counts::serve);
        ANY, write_at_root() => service!(change::serve);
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

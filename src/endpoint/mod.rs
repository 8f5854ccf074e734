//! What an adapter needs to serve HTTP: the request, the reply, and the warp filters of a route.

mod reply;
mod request;
mod route;

pub(crate) use self::route::routes;
pub use self::{
    reply::Reply,
    request::{HttpRequest, Peer},
    route::{
        ANY, GET, GET_HEAD_OR_OPTIONS, GET_HEAD_OR_POST, GET_OR_HEAD, GET_OR_POST, HEAD, Handler,
        POST, Response, Routes, WrongMethod, allow_header, at, at_or_under, below, first_of,
        reply_without_acting, with_methods,
    },
};

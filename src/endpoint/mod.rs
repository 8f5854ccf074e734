//! What an adapter needs to serve HTTP: the request, the reply, and the warp filters of a route.

mod reply;
mod request;
mod route;

pub(crate) use self::route::routes;
pub use self::{
    reply::Reply,
    request::{HttpRequest, Peer},
    route::{
        ANY, GET, GET_OR_HEAD, GET_OR_POST, Handler, POST, Response, Routes, WrongMethod, at,
        at_or_under, below, first_of, with_methods,
    },
};

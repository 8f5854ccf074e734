//! We act as an OpenID provider toward publishers' web sites and native apps (GAR §2.2.3).

mod authorize;
mod client;
mod client_authentication;
mod code;
mod configuration;
mod jwt;
mod logout;
mod oidc_paths;
mod token;
mod token_error;
mod userinfo;

use crate::{
    broker::adapters::FlowContext,
    endpoint::{
        GET_HEAD_OR_OPTIONS, GET_OR_POST, HEAD, POST, Reply, Routes, at, at_or_under, routes,
    },
};

pub use self::{code::OidcRequest, logout::OidcLogout};

pub fn browser_routes() -> Routes {
    routes! {
        GET_OR_POST, at(oidc_paths::AUTHORIZE) => authorize::take_request;
        GET_OR_POST, at_or_under(oidc_paths::ISSUER, "/authorize") => authorize::take_request;
        GET_OR_POST, at(oidc_paths::END_SESSION) => logout::end_session;
    }
}

pub fn server_routes() -> Routes {
    routes! {
        POST, at(oidc_paths::TOKEN) => token::exchange;
        HEAD, at(oidc_paths::USERINFO) => userinfo::check_token;
        GET_OR_POST, at(oidc_paths::USERINFO) => userinfo::serve;
        POST, at(oidc_paths::REVOKE) => token::revoke;
    }
}

pub fn document_routes() -> Routes {
    routes! {
        GET_HEAD_OR_OPTIONS, at("/oidc/.well-known/openid-configuration") => configuration::serve;
        GET_HEAD_OR_OPTIONS, at("/oidc/.well-known") => configuration::serve;
        GET_HEAD_OR_OPTIONS, at(oidc_paths::JWKS) => async |ctx: &FlowContext, _| Ok(Reply::json(&jwt::published_keys(ctx)));
    }
}

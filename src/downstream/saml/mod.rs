//! We act as a SAML identity provider toward publishers (GAR §4.4.3.1), and as an authentication
//! operator toward members of the sphere (Interops §3.5, §3.6).

mod assertion;
mod logout;
mod name_id_policy;
mod responder;
mod sso;
mod transfer;

use crate::{
    endpoint::{GET_OR_POST, POST, Routes, at, routes},
    saml_common::saml_paths,
};

pub use self::{logout::SamlLogout, responder::SamlRequest, transfer::transfer_links};

pub fn browser_routes() -> Routes {
    routes! {
        GET_OR_POST, at(saml_paths::IDP_SSO_REDIRECT) => sso::take_request;
        GET_OR_POST, at(saml_paths::IDP_SSO_POST) => sso::take_request;
        GET_OR_POST, at(transfer::PATH) => transfer::start;
        GET_OR_POST, at(saml_paths::IDP_SLO_REDIRECT) => logout::by_browser;
        GET_OR_POST, at(saml_paths::IDP_SLO_POST) => logout::by_browser;
    }
}

pub fn server_routes() -> Routes {
    routes! {
        POST, at(saml_paths::IDP_SLO_SOAP) => logout::by_soap;
    }
}

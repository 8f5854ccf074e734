//! We act as a SAML service provider toward ENTs (GAR §3.4.1), and as a service operator toward
//! other members' authentication operators (Interops §2.3).

mod acs;
mod connector;
mod vi_trace;

use crate::{
    endpoint::{GET_OR_POST, POST, Routes, at, routes},
    saml_common::{partner::Role, saml_paths, slo_inbound},
};

pub use self::connector::SamlConnector;

pub fn browser_routes() -> Routes {
    routes! {
        POST, at(saml_paths::SP_ACS) => acs::take_response;
        GET_OR_POST, at(saml_paths::SP_SLO) => async |ctx, request| slo_inbound::by_browser(ctx, request, Role::Sp).await;
    }
}

pub fn server_routes() -> Routes {
    routes! {
        POST, at(saml_paths::SP_SLO_SOAP) => async |ctx, request| slo_inbound::by_soap(ctx, request, Role::Sp).await;
    }
}

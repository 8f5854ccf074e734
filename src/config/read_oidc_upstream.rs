//! The keys of an identity provider that speaks OpenID Connect.

use super::{
    table::Table,
    values::{self, keyword},
};
use crate::model::{ClientAuth, JwsAlgorithm, OidcUpstream};

/// The keys that it has beside those of any OIDC client.
pub const KEYS: &[&str] = &[
    "well_known",
    "scope",
    "own_callback",
    "acr_values",
    "acr_classes",
    "client_auth",
    "id_token_algorithms",
];

pub fn read(table: &mut Table<'_>) -> Option<OidcUpstream> {
    let well_known = table.require("well_known", values::web_url);
    let client_id = table.require("client_id", values::id);
    let client_auth = table.get("client_auth", keyword(&ClientAuth::ALL.map(|it| (it.name(), it))));
    let id_token_algorithms = algorithms(table);
    let needs_secret = client_auth != Some(ClientAuth::PrivateKeyJwt)
        || id_token_algorithms.iter().any(|it| it.uses_secret());
    let client_secret = match needs_secret {
        true => table.require_secret("client_secret", "client_secret_file").map(Some),
        false => Some(table.secret("client_secret", "client_secret_file")),
    };
    Some(OidcUpstream {
        scope: table.get("scope", values::scope).unwrap_or("openid".into()),
        own_callback: table.flag("own_callback").unwrap_or(false),
        acr_values: table.get("acr_values", values::line),
        acr_classes: table.map("acr_classes", values::uri),
        client_auth,
        id_token_algorithms,
        client_secret: client_secret?,
        well_known: well_known?,
        client_id: client_id?,
    })
}

fn algorithms(table: &mut Table<'_>) -> Vec<JwsAlgorithm> {
    let key = "id_token_algorithms";
    if !table.has(key) {
        table.skip(&[key]);
        return JwsAlgorithm::PUBLIC_KEY.into();
    }
    let names = Vec::from_iter(JwsAlgorithm::all().map(|it| (it.name(), it)));
    table.require_list(key, keyword(&names))
}

//! Parses a provider's `.well-known/openid-configuration` (GAR §3.1.6.2).

use serde_json::{Map, Value};
use url::Url;

use super::OidcError;
use crate::model::is_protected;

const WELL_KNOWN: &str = "/.well-known/";
/// OpenID Discovery §3 requires these lists, but a sign-on can do without them.
const REQUIRED_LISTS: [&str; 3] = [
    "response_types_supported",
    "subject_types_supported",
    "id_token_signing_alg_values_supported",
];

/// An OpenID provider's issuer, endpoints and capabilities.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProviderConfiguration {
    pub issuer: String,
    pub authorization_endpoint: Url,
    pub token_endpoint: Url,
    pub jwks_uri: Url,
    pub userinfo_endpoint: Option<Url>,
    pub end_session_endpoint: Option<Url>,
    /// It takes the client's secret in the form only, not by Basic authentication.
    pub secret_in_form: bool,
    pub supports_pkce: bool,
    /// It names itself in every authorization response (RFC 9207).
    pub returns_iss: bool,
    /// The faults in the document that do not stop a sign-on.
    pub warnings: Vec<String>,
}

impl ProviderConfiguration {
    /// Parses and checks the document that was fetched from `well_known`.
    pub fn parse(json: &[u8], well_known: &Url) -> Result<Self, OidcError> {
        let document = object(json)?;
        let endpoint = |name: &'static str| match document.get(name) {
            None | Some(Value::Null) => Ok(None),
            Some(value) => {
                let url = value.as_str().and_then(|url| Url::parse(url).ok());
                url.filter(is_protected).map(Some).ok_or(OidcError::Field(name))
            }
        };
        let required = |name| endpoint(name)?.ok_or(OidcError::Field(name));
        let lists = |name: &str, wanted: &str| {
            let list = document.get(name).and_then(Value::as_array);
            list.map(|list| list.iter().any(|item| item == wanted))
        };
        if lists("response_types_supported", "code") == Some(false) {
            return Err(OidcError::Field("response_types_supported"));
        }
        let issuer = document.get("issuer").and_then(Value::as_str);
        let issuer = issuer.filter(|issuer| is_issuer_of(well_known, issuer));
        let mut warnings = Vec::from_iter(REQUIRED_LISTS.iter().filter_map(|name| {
            let is_listed = document.get(*name).is_some_and(Value::is_array);
            (!is_listed).then(|| format!("`{name}` is required, and is missing or not a list"))
        }));
        let end_session_endpoint = endpoint("end_session_endpoint").unwrap_or_else(|_| {
            warnings.push("`end_session_endpoint` is skipped: it is not an HTTPS URL".into());
            None
        });
        let methods = "token_endpoint_auth_methods_supported";
        Ok(Self {
            issuer: issuer.ok_or(OidcError::Field("issuer"))?.to_owned(),
            authorization_endpoint: required("authorization_endpoint")?,
            token_endpoint: required("token_endpoint")?,
            jwks_uri: required("jwks_uri")?,
            userinfo_endpoint: endpoint("userinfo_endpoint")?,
            end_session_endpoint,
            warnings,
            secret_in_form: lists(methods, "client_secret_basic") == Some(false),
            supports_pkce: lists("code_challenge_methods_supported", "S256") == Some(true),
            returns_iss: document.get("authorization_response_iss_parameter_supported")
                == Some(&Value::Bool(true)),
        })
    }
}

/// Parses a JSON object, which may start with a byte order mark.
pub(super) fn object(json: &[u8]) -> Result<Map<String, Value>, OidcError> {
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    match serde_json::from_slice(json) {
        Ok(Value::Object(object)) => Ok(object),
        Ok(_) => Err(OidcError::Malformed("expected an object".into())),
        Err(error) => Err(OidcError::Malformed(error.to_string())),
    }
}

/// Checks the issuer against the document's URL, so that one provider cannot pose as another
/// (OpenID Discovery §4.3).
fn is_issuer_of(well_known: &Url, issuer: &str) -> bool {
    let Ok(issuer) = Url::parse(issuer) else { return false };
    let base = well_known.path().split_once(WELL_KNOWN).map(|(base, _)| base);
    issuer.origin() == well_known.origin()
        && base.is_none_or(|base| issuer.path().trim_end_matches('/') == base)
}

//! Parses a provider's `.well-known/openid-configuration` (GAR §3.1.6.2).

use serde_json::Value;
use url::Url;

use super::{OidcError, error::excerpt, json::object};
use crate::model::{ClientAuth, JwsAlgorithm, OidcUpstream, is_protected};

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
    /// This list and the next two are `None` if the provider does not publish them.
    pub client_auth_methods: Option<Vec<String>>,
    pub client_assertion_algorithms: Option<Vec<String>>,
    pub id_token_algorithms: Option<Vec<String>>,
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
        let names = |name: &str| -> Option<Vec<String>> {
            let list = document.get(name)?.as_array()?;
            Some(list.iter().filter_map(Value::as_str).map(excerpt).collect())
        };
        Ok(Self {
            issuer: issuer.ok_or(OidcError::Field("issuer"))?.to_owned(),
            authorization_endpoint: required("authorization_endpoint")?,
            token_endpoint: required("token_endpoint")?,
            jwks_uri: required("jwks_uri")?,
            userinfo_endpoint: endpoint("userinfo_endpoint")?,
            end_session_endpoint,
            warnings,
            client_auth_methods: names("token_endpoint_auth_methods_supported"),
            client_assertion_algorithms: names("token_endpoint_auth_signing_alg_values_supported"),
            id_token_algorithms: names("id_token_signing_alg_values_supported"),
            supports_pkce: lists("code_challenge_methods_supported", "S256") == Some(true),
            returns_iss: document.get("authorization_response_iss_parameter_supported")
                == Some(&Value::Bool(true)),
        })
    }

    /// The policy's method. Without one it is Basic, unless the provider rules that out.
    pub fn client_auth_for(&self, client: &OidcUpstream) -> ClientAuth {
        let is_basic = |method: &String| method == ClientAuth::SecretBasic.name();
        let takes_basic =
            self.client_auth_methods.as_ref().is_none_or(|it| it.iter().any(is_basic));
        let usual = if takes_basic { ClientAuth::SecretBasic } else { ClientAuth::SecretPost };
        client.client_auth.unwrap_or(usual)
    }

    /// Whether it offers to sign with the client secret, and so may publish no key.
    pub fn may_sign_with_secret(&self) -> bool {
        let offered = self.id_token_algorithms.iter().flatten();
        offered.filter_map(|name| JwsAlgorithm::named(name)).any(JwsAlgorithm::uses_secret)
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

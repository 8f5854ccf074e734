//! OpenID Connect, as a provider toward publishers and as a relying party toward ENTs.

mod claim_path;
mod claims;
mod claims_request;
mod configuration;
mod error;
mod json;
mod jwk;
mod jws;
mod keys;
pub mod pkce;
mod signer;
mod token_response;

pub use claim_path::Unread;
pub use claims::{Claims, Expected, IdToken, LOGOUT_EVENT, LogoutToken, Userinfo};
pub use claims_request::ClaimsRequest;
pub use configuration::ProviderConfiguration;
pub use error::{ErrorCode, OAuthError, OidcError, excerpt};
pub use keys::{KeySet, published_keys};
pub use signer::sign;
pub use token_response::{TokenResponse, error_in};

#[cfg(test)]
mod key_tests;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;

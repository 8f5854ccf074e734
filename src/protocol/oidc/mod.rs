//! OpenID Connect, as a provider toward publishers and as a relying party toward ENTs.

mod claims;
mod claims_request;
mod configuration;
mod error;
mod keys;
pub mod pkce;
mod signer;

pub use claims::{Claims, Expected, LOGOUT_EVENT, LogoutToken};
pub use claims_request::ClaimsRequest;
pub use configuration::ProviderConfiguration;
pub use error::{ErrorCode, OAuthError, OidcError};
pub use keys::{KeySet, published_keys};
pub use signer::sign;

#[cfg(test)]
mod tests;

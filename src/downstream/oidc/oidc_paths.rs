//! The paths of our OpenID provider, which the routes serve and the discovery document publishes.
//! They are those of the real GAR.

pub const ISSUER: &str = "/oidc";
pub const AUTHORIZE: &str = "/oidc/oidcAuthorize";
pub const TOKEN: &str = "/oidc/oidcAccessToken";
pub const USERINFO: &str = "/oidc/oidcProfile";
pub const REVOKE: &str = "/oidc/revoke";
pub const END_SESSION: &str = "/oidc/oidcLogout";
pub const JWKS: &str = "/oidc/jwks";

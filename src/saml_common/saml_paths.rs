//! The paths of our SAML endpoints, which the routes serve and the metadata publishes.

pub const IDP_METADATA: &str = "/idp/metadata";
pub const IDP_SSO_REDIRECT: &str = "/idp/profile/SAML2/Redirect/SSO";
pub const IDP_SSO_POST: &str = "/idp/profile/SAML2/POST/SSO";
pub const IDP_SLO_REDIRECT: &str = "/idp/profile/SAML2/Redirect/SLO";
pub const IDP_SLO_POST: &str = "/idp/profile/SAML2/POST/SLO";
pub const IDP_SLO_SOAP: &str = "/idp/profile/SAML2/SOAP/SLO";

pub const SP_METADATA: &str = "/sp/metadata";
pub const SP_ACS: &str = "/sp/acs";
pub const SP_SLO: &str = "/sp/slo";
pub const SP_SLO_SOAP: &str = "/sp/slo/soap";

/// The signed aggregate of all members' metadata.
pub const SPHERE_METADATA: &str = "/sphere/metadata";

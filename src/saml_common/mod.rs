//! The SAML code that both directions use: toward publishers and members, and toward identity
//! providers. Single logout is here because its messages are the same in both.

pub mod messages;
pub mod metadata;
pub mod partner;
pub mod saml_paths;
pub mod slo_inbound;
pub mod slo_outbound;
mod slo_sessions;
mod soap_call;

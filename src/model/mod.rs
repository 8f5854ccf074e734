//! People, schools, resources, partners and sessions, as plain types.

mod address;
mod allocation;
mod attributes;
mod authn_context;
mod catalogue;
mod clock;
mod directory;
mod distributor;
mod handle;
mod identity;
mod licence;
mod oidc_options;
mod participant;
mod partner;
mod partner_id;
mod register;
mod resource;
mod session;

pub use address::*;
pub use allocation::*;
pub use attributes::*;
pub use authn_context::*;
pub use catalogue::*;
pub use clock::*;
pub use directory::*;
pub use distributor::*;
pub use handle::*;
pub use identity::*;
pub use licence::*;
pub use oidc_options::*;
pub use participant::*;
pub use partner::*;
pub use partner_id::*;
pub use register::*;
pub use resource::*;
pub use session::*;

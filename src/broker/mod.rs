//! The core of sign-on and logout, which is the same for every protocol.
//!
//! A sign-on has four steps:
//!
//! 1. A `downstream` adapter reads a partner's message into a [`request::SignOnRequest`].
//! 2. [`sign_on`] looks for a session. With none, [`login`] sends the user to an identity provider
//!    through an `upstream` adapter, and [`sign_in`] takes the provider's answer.
//! 3. [`access`] decides whether the person may open the resource, and [`release`] gathers the
//!    approved attributes.
//! 4. The adapter prepares its answer, and [`issue`] records and traces it.
//!
//! [`logout`] ends a session and tells each participant. The core reaches the protocols only
//! through the traits of [`adapters`] and [`request`].

pub mod access;
mod access_count;
mod active_users;
pub mod adapters;
mod answer;
pub mod application;
pub mod context;
pub mod cookies;
pub mod grain;
mod identify;
mod instance;
mod issue;
pub mod keepalive;
pub mod licences;
pub mod login;
pub mod logout;
pub mod observer;
pub mod opaque_ids;
pub mod operator_choice;
pub mod partners;
pub mod paths;
pub mod pending_login;
pub mod provider_choice;
pub mod records;
pub mod refusal;
pub mod release;
pub mod replay;
pub mod request;
mod resource_choice;
pub mod services;
pub mod session;
pub mod sign_in;
pub mod sign_on;
mod signing_pool;
pub mod snapshot;
pub mod stats;
pub mod stored_request;
pub mod token_release;
pub mod tokens;
mod trace_limits;
pub mod upkeep;
pub mod verified_authentication;
pub mod view;
pub mod way_on;

pub use self::instance::Broker;

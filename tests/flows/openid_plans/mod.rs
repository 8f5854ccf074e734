//! Three plans of the OpenID Foundation's conformance suite, as our own tests: one for each case,
//! under the case's name. They are not the suite, and certify nothing.

mod back_channel_logout;
mod basic;
mod config;
mod relying_party;

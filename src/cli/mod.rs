//! The commands.

mod certs;
mod pipe;
mod trace;

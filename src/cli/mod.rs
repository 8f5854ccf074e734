//! The commands.

mod certs;
pub mod check;
pub mod init;
pub mod partner;
mod pipe;
mod show;
mod trace;

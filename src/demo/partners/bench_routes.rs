//! Serves the test bench's page and files.

use std::{fs, path::Path};

use anyhow::Result;

use super::request::not_found;
use crate::{
    demo::{
        bench::Bench,
        distributor::DOWNLOADS,
        page::{self, ExchangesPage, Layout},
    },
    endpoint::{HttpRequest, Reply},
};

/// Whether the request names this machine. A site that points its own name at loopback must not
/// read the distributor's key, or the exchanges.
pub fn is_local(call: &HttpRequest) -> bool {
    let host = call.header("host").and_then(|host| host.split(':').next());
    matches!(host, Some("localhost" | "127.0.0.1"))
}

/// Shows the latest exchanges of the visitor's client.
pub fn exchanges(layout: Layout, bench: &Bench) -> Result<Reply> {
    page::show(&ExchangesPage { layout, exchanges: layout.list(bench.client_exchanges()) }, None)
}

/// Sends one of the distributor's files.
pub fn download(dir: &str, path: &str) -> Result<Reply> {
    let asked = DOWNLOADS.iter().find(|(name, _)| path.strip_prefix("/files/") == Some(*name));
    let Some((name, file)) = asked else { return Ok(not_found()) };
    Ok(Reply::new("application/x-pem-file", fs::read(Path::new(dir).join(file))?)
        .header("content-disposition", &format!("attachment; filename=\"{name}\"")))
}

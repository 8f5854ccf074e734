//! Connects to the PostgreSQL server.

use std::error::Error;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_util::task::AbortOnDropHandle;

use crate::store::directory::backend::unavailable;
use crate::store::directory::transaction::Entry;
use crate::store::{Result, StoreError};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
pub const WRITE_TIMEOUT: Duration = Duration::from_secs(30);

/// The keep-alives make the server free the locks of a node that has vanished. Every query is a
/// walk along a primary key: the planner's settings make it choose that plan, and only once.
const SESSION_SETTINGS: &str = "
    SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3;
    SET default_transaction_isolation = 'read committed';
    SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off; SET enable_bitmapscan = off;
    SET jit = off; SET max_parallel_workers_per_gather = 0";

/// The address, credentials and TLS settings of the server.
pub struct Server {
    config: Config,
    tls: MakeRustlsConnect,
}

/// An open connection. Dropping it closes the socket, which rolls back any open transaction.
pub struct Connection {
    pub client: Client,
    _driver: AbortOnDropHandle<()>,
}

impl Server {
    /// Parses the connection URL. TLS always checks the certificate and its name. Unless `sslmode`
    /// decides, it is required toward any other machine and off toward this one.
    pub fn new(url: &str, authority: Option<&Path>) -> Result<Self> {
        let url = url
            .replace("sslmode=verify-full", "sslmode=require")
            .replace("sslmode=verify-ca", "sslmode=require");
        let mut config: Config = url.parse().map_err(failed)?;
        if config.get_ssl_mode() == SslMode::Prefer {
            let local = config.get_hosts().iter().all(is_local)
                && config.get_hostaddrs().iter().all(IpAddr::is_loopback);
            config.ssl_mode(if local { SslMode::Disable } else { SslMode::Require });
        }
        if config.get_application_name().is_none() {
            config.application_name("portique");
        }
        config
            .keepalives_idle(Duration::from_secs(30))
            .keepalives_interval(Duration::from_secs(10));
        config.keepalives_retries(3).tcp_user_timeout(Duration::from_secs(60));

        let mut roots = rustls::RootCertStore::empty();
        if config.get_ssl_mode() != SslMode::Disable {
            roots.add_parsable_certificates(authorities(authority)?);
        }
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let tls = rustls::ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(unavailable)?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self { config, tls: MakeRustlsConnect::new(tls) })
    }

    /// Returns an earlier connection if it is still open, and else a new one.
    pub async fn reuse(&self, earlier: Option<Connection>) -> Result<Connection> {
        match earlier.filter(|connection| !connection.client.is_closed()) {
            Some(connection) => Ok(connection),
            None => self.connect().await,
        }
    }

    pub async fn connect(&self) -> Result<Connection> {
        within(CONNECT_TIMEOUT, async {
            let (client, driver) = self.config.connect(self.tls.clone()).await.map_err(failed)?;
            let driver = AbortOnDropHandle::new(tokio::spawn(async {
                if let Err(error) = driver.await {
                    tracing::warn!(error = %failed(error), "a connection to the directory was lost");
                }
            }));
            client.batch_execute(SESSION_SETTINGS).await.map_err(failed)?;
            Ok(Connection { client, _driver: driver })
        })
        .await
    }
}

/// Runs `work`, and fails if it takes longer than `limit`.
pub async fn within<T>(limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    let late = |_| unavailable(format!("PostgreSQL did not answer within {limit:?}"));
    tokio::time::timeout(limit, work).await.map_err(late)?
}

/// Converts a PostgreSQL error, without the server's detail, which may quote a row.
pub fn failed(error: tokio_postgres::Error) -> StoreError {
    unavailable(match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => format!("PostgreSQL: {}", refusal.message()),
        (None, Some(source)) => format!("PostgreSQL: {error}: {source}"),
        (None, None) => format!("PostgreSQL: {error}"),
    })
}

fn is_local(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
        }
        Host::Unix(_) => true,
    }
}

fn authorities(file: Option<&Path>) -> Result<Vec<CertificateDer<'static>>> {
    let Some(file) = file else { return Ok(rustls_native_certs::load_native_certs().certs) };
    let certificates: Vec<_> = CertificateDer::pem_file_iter(file)
        .and_then(Iterator::collect)
        .map_err(|error| unavailable(format!("{}: {error}", file.display())))?;
    if certificates.is_empty() {
        return Err(unavailable(format!("{} holds no PEM certificate", file.display())));
    }
    Ok(certificates)
}

/// Reads a row's key and value.
pub fn entry(row: &tokio_postgres::Row) -> Result<Entry> {
    let key: Vec<u8> = row.try_get(0).map_err(failed)?;
    Ok((key.into(), row.try_get(1).map_err(failed)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tls_is_required_toward_other_machines_unless_disabled() {
        for (url, mode) in [
            ("postgres://u@127.0.0.1/d", SslMode::Disable),
            ("postgres://u@localhost/d?sslmode=verify-full", SslMode::Require),
            ("postgres://u@db.example/d", SslMode::Require),
            ("postgres://u@db.example/d?sslmode=prefer", SslMode::Require),
            ("postgres://u@db.example/d?sslmode=disable", SslMode::Disable),
        ] {
            assert_eq!(Server::new(url, None).unwrap().config.get_ssl_mode(), mode, "{url}");
        }
    }

    #[test]
    fn a_bad_url_is_refused_without_showing_its_password() {
        let error = Server::new("postgres://u:hunter2@localhost/d?sslmode=x", None).err().unwrap();
        assert!(error.to_string().contains("sslmode") && !error.to_string().contains("hunter2"));
    }
}

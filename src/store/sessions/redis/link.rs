//! The connection to Redis, and how an operation of `store.lua` is run over it.

use std::{
    path::Path,
    sync::{Arc, LazyLock},
    time::Duration,
};

use arc_swap::ArcSwap;
use redis::{
    Client, ConnectionAddr, ErrorKind, FromRedisValue, IntoConnectionInfo, ProtocolVersion,
    RedisError, RedisResult, Script, ServerErrorKind, TlsCertificates, ToRedisArgs,
    aio::{ConnectionManager, ConnectionManagerConfig},
    io::tcp::TcpSettings,
};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use url::Url;

use crate::store::{Result, StoreError, sessions::record};

/// The time allowed for a whole operation, including connecting.
const TIMEOUT: Duration = Duration::from_secs(2);
const REPLICA_WAIT_MS: u32 = 1000;

// With a `#!lua` line, Redis refuses a script whole, before it starts, when it is a replica or
// cannot write. So a demoted primary serves no stale session.
const GROWING: &str = concat!("#!lua\n", include_str!("store.lua"));
const FREEING: &str = concat!("#!lua flags=allow-oom\n", include_str!("store.lua"));

/// A connection to Redis that reconnects after a failure.
pub struct Link {
    client: Client,
    connection: ArcSwap<ConnectionManager>,
    /// How many replicas must hold a durable write.
    replicas: u32,
}

/// A function of `store.lua`.
#[derive(Clone, Copy)]
pub struct Operation {
    name: &'static str,
    grows: bool,
    durable: bool,
}

impl Operation {
    /// An operation that runs even when Redis is out of memory, so that logouts and sweeps can free
    /// some.
    pub fn new(name: &'static str) -> Self {
        Self { name, grows: false, durable: false }
    }

    /// An operation that adds data, and that Redis refuses when it is out of memory.
    pub fn growing(name: &'static str) -> Self {
        Self { grows: true, ..Self::new(name) }
    }

    /// Makes the operation wait for the configured number of replicas.
    pub fn durable(self) -> Self {
        Self { durable: true, ..self }
    }

    /// The source of the script, and its hash.
    fn script(self) -> (&'static str, &'static str) {
        static SCRIPTS: LazyLock<[Script; 2]> =
            LazyLock::new(|| [GROWING, FREEING].map(Script::new));
        let [growing, freeing] = &*SCRIPTS;
        if self.grows { (GROWING, growing.get_hash()) } else { (FREEING, freeing.get_hash()) }
    }
}

impl Link {
    /// Checks the URL. The connection is made at the first use.
    pub fn new(url: &str, authority: Option<&Path>) -> Result<Self> {
        let url = Url::parse(url).map_err(|cause| bad_url(&cause.to_string()))?;
        let client = client(&url, authority)?;
        let connection = ArcSwap::from_pointee(manager(&client).map_err(failure)?);
        Ok(Self { client, connection, replicas: replicas(&url)? })
    }

    /// Runs an operation. It is never retried, because it may have run even if its answer was lost.
    pub async fn run<T: FromRedisValue>(
        &self,
        operation: Operation,
        arguments: impl ToRedisArgs,
    ) -> Result<T> {
        let connection = self.connection.load_full();
        let sent = self.send(ConnectionManager::clone(&connection), operation, arguments);
        let error = match tokio::time::timeout(TIMEOUT, sent).await {
            Ok(Ok(Some(answer))) => return Ok(answer),
            Ok(Ok(None)) => unavailable("too few replicas confirmed a write"),
            Ok(Err(error)) => failure(error),
            Err(_) => unavailable("no answer in time"),
        };
        // The manager reconnects when a connection closes, but would keep for ever one that
        // has gone silent, or that leads to a demoted primary.
        if let Ok(fresh) = manager(&self.client) {
            self.connection.compare_and_swap(&connection, Arc::new(fresh));
        }
        Err(error)
    }

    /// Sends an operation. Returns `None` if too few replicas confirm the write.
    async fn send<T: FromRedisValue>(
        &self,
        mut connection: ConnectionManager,
        operation: Operation,
        arguments: impl ToRedisArgs,
    ) -> RedisResult<Option<T>> {
        let (source, hash) = operation.script();
        let mut commands = redis::pipe();
        commands.cmd("EVALSHA").arg((hash, 0, record::VERSION, operation.name)).arg(arguments);
        let replicas = if operation.durable { self.replicas } else { 0 };
        if replicas > 0 {
            // In one pipeline, since WAIT speaks only of its own connection's writes.
            commands.cmd("WAIT").arg((replicas, REPLICA_WAIT_MS));
        }

        let mut answers = exchange(&mut connection, &commands).await;
        let unknown = ErrorKind::Server(ServerErrorKind::NoScript);
        if answers.as_ref().is_err_and(|error| error.kind() == unknown) {
            // Redis forgets scripts when it restarts. Nothing ran, so this is no second try.
            redis::cmd("SCRIPT").arg(("LOAD", source)).exec_async(&mut connection).await?;
            answers = exchange(&mut connection, &commands).await;
        }
        let (answer, confirmed) = answers?;
        Ok((confirmed >= replicas).then_some(answer))
    }
}

/// The script's answer and, if it was sent, WAIT's.
async fn exchange<T: FromRedisValue>(
    connection: &mut ConnectionManager,
    commands: &redis::Pipeline,
) -> RedisResult<(T, u32)> {
    let mut answers =
        connection.send_packed_commands(commands, 0, commands.len()).await?.into_iter();
    let answer = T::from_redis_value(answers.next().unwrap_or_default().extract_error()?)?;
    let confirmed = match answers.next() {
        Some(count) => u32::from_redis_value(count.extract_error()?)?,
        None => 0,
    };
    Ok((answer, confirmed))
}

fn client(url: &Url, authority: Option<&Path>) -> Result<Client> {
    // The library's own message may quote the URL, and so the password.
    let info = url.as_str().into_connection_info().map_err(|_| {
        bad_url("expected redis://[USER:PASSWORD@]HOST[:PORT][/DATABASE], or rediss:// for TLS")
    })?;
    let settings = info.redis_settings().clone().set_protocol(ProtocolVersion::RESP2);
    let tcp = TcpSettings::default().set_nodelay(true);
    let info = info.set_redis_settings(settings).set_tcp_settings(tcp);
    match info.addr() {
        ConnectionAddr::TcpTls { insecure: true, .. } => {
            Err(bad_url("the server's certificate is always checked: remove #insecure"))
        }
        ConnectionAddr::TcpTls { .. } => {
            // The library takes the process's provider. Failing means that one is already set.
            let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
            let root_cert = authority.map(read_authority).transpose()?;
            Client::build_with_tls(info, TlsCertificates { client_tls: None, root_cert })
                .map_err(failure)
        }
        _ => Client::open(info).map_err(failure),
    }
}

fn read_authority(path: &Path) -> Result<Vec<u8>> {
    let refused = |cause: &str| unavailable(&format!("the authority {}: {cause}", path.display()));
    let pem = std::fs::read(path).map_err(|error| refused(&error.to_string()))?;
    match CertificateDer::from_pem_slice(&pem) {
        Ok(_) => Ok(pem),
        Err(_) => Err(refused("it holds no PEM certificate")),
    }
}

/// Reads the number of replicas from the URL. A misspelt parameter is refused, since ignoring it
/// would weaken durability.
fn replicas(url: &Url) -> Result<u32> {
    url.query_pairs().try_fold(0, |_, (name, value)| {
        let count = value.parse().ok().filter(|_| name == "replicas");
        count.ok_or_else(|| bad_url("its only parameter is replicas=NUMBER"))
    })
}

fn manager(client: &Client) -> RedisResult<ConnectionManager> {
    let config = ConnectionManagerConfig::new()
        .set_number_of_retries(0)
        .set_connection_timeout(Some(TIMEOUT))
        .set_response_timeout(Some(TIMEOUT));
    ConnectionManager::new_lazy_with_config(client.clone(), config)
}

fn failure(error: RedisError) -> StoreError {
    match error.code() {
        Some("FORMAT") => record::other_version(error.detail().unwrap_or_default()),
        _ => unavailable(&error.to_string()),
    }
}

fn bad_url(cause: &str) -> StoreError {
    unavailable(&format!("the URL is not valid: {cause}"))
}

pub fn unavailable(cause: &str) -> StoreError {
    StoreError::Unavailable(format!("Redis: {cause}"))
}

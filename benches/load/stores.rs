//! Redis and PostgreSQL on loopback, as durable as `docs/cluster.md` asks.

use std::{
    fs::{self, Permissions},
    net::{Ipv4Addr, TcpStream},
    os::unix::{
        fs::{PermissionsExt, chown},
        process::CommandExt,
    },
    path::PathBuf,
    process::Command,
};

use anyhow::{Context, Result};
use rustix::process::{Signal, getuid};
use tempfile::TempDir;

use crate::{
    http::free_port,
    process::{Process, output},
};

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65_534;

pub struct Stores {
    pub servers: [Process; 2],
    /// The `[store]` section that points at them.
    pub settings: String,
    _dir: TempDir,
}

impl Stores {
    pub fn start() -> Result<Self> {
        let dir = tempfile::Builder::new().permissions(Permissions::from_mode(0o755)).tempdir()?;
        let (redis, redis_port) = start_redis(&dir)?;
        let (postgres, postgres_port) = start_postgres(&dir)?;
        let settings = format!(
            "[store]\nsessions = \"redis://127.0.0.1:{redis_port}\"\n\
             directory = \"postgres://portique@127.0.0.1:{postgres_port}/postgres\"\n"
        );
        Ok(Self { servers: [redis, postgres], settings, _dir: dir })
    }
}

fn start_redis(dir: &TempDir) -> Result<(Process, u16)> {
    let port = free_port()?;
    let mut command = Command::new("redis-server");
    command.current_dir(dir).args(["--bind", "127.0.0.1", "--port", &port.to_string()]);
    command.args(["--save", "", "--appendonly", "yes", "--appendfsync", "always"]);
    let mut redis = Process::start(&mut command, &dir.path().join("redis.log"))?;
    redis.wait_until(|| TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_ok())?;
    Ok((redis, port))
}

fn start_postgres(dir: &TempDir) -> Result<(Process, u16)> {
    let (port, data, programs) = (free_port()?, dir.path().join("postgres"), programs()?);
    let user = getuid().is_root().then_some(NOBODY);
    fs::create_dir(&data)?;
    chown(&data, user, user)?;
    let command = |name: &str| {
        let mut command = Command::new(programs.join(name));
        command.current_dir(&data).env("PGDATA", &data).env("PGPORT", port.to_string());
        if let Some(user) = user {
            command.uid(user).gid(user);
        }
        command
    };
    output(command("initdb").args(["-U", "portique", "-A", "trust", "-E", "UTF8", "--no-sync"]))?;
    let mut server = command("postgres");
    server.args(["-h", "127.0.0.1", "-k", ""]);
    let log = dir.path().join("postgres.log");
    let mut postgres = Process::start(&mut server, &log)?.stopped_by(Signal::INT);
    postgres.wait_until(|| output(command("pg_isready").args(["-h", "127.0.0.1"])).is_ok())?;
    Ok((postgres, port))
}

fn programs() -> Result<PathBuf> {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    versions.map(|version| version.path().join("bin")).max().context("PostgreSQL is not installed")
}

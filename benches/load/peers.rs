//! The other servers, configured from `benches/peers/`, with their sessions in memory.

use std::{
    fs,
    net::{Ipv4Addr, TcpStream},
    path::{Path, PathBuf},
    process::Command,
    thread,
};

use anyhow::Result;
use rustix::process::Signal;
use tempfile::TempDir;

use crate::{
    environment::REPOSITORY,
    generate,
    http::free_port,
    keys::Key,
    process::{Process, output},
    target::{Software, Target},
    verify::IN_MEMORY,
    world::{Platform, Protocol},
};

/// A running third-party server to compare Portique with.
pub struct Peer {
    pub target: Target,
    pub version: String,
    _servers: Vec<Process>,
    _dir: TempDir,
}

impl Peer {
    /// Starts a server, with the same partners and people as `model`.
    pub fn start(software: Software, model: &Target) -> Result<Self> {
        let (dir, port, key) = (tempfile::tempdir_in(IN_MEMORY)?, free_port()?, Key::new("peer")?);
        configure(dir.path(), port, &key, model)?;
        let start = |program: &Path, arguments: &[&str]| {
            let mut command = Command::new(program);
            command.args(arguments).current_dir(&dir).env("NODE_ENV", "production");
            let log = dir.path().join(program.file_name().unwrap_or_default());
            Process::start(&mut command, &log.with_extension("log"))
        };
        let prefix = dir.path().to_string_lossy();
        let behind_nginx = |mut workers: Process| {
            workers.wait_until(|| dir.path().join("workers.sock").exists())?;
            let arguments = ["-p", &prefix, "-e", "stderr", "-c", "nginx.conf"];
            anyhow::Ok(vec![workers, start(Path::new("/usr/sbin/nginx"), &arguments)?])
        };
        let (mut servers, version) = match software {
            Software::LemonLdap => {
                fs::copy(dir.path().join("lemonldap.nginx"), dir.path().join("site.nginx"))?;
                let uwsgi = start(Path::new("uwsgi-core"), &["--ini", "lemonldap.uwsgi"])?;
                let version = packaged("liblemonldap-ng-portal-perl")?;
                (behind_nginx(uwsgi.stopped_by(Signal::INT))?, version)
            }
            Software::SimpleSaml => {
                fs::copy(dir.path().join("simplesaml.nginx"), dir.path().join("site.nginx"))?;
                let php = output(Command::new("phpquery").arg("-V"))?;
                let fpm = format!("/usr/sbin/php-fpm{}", php.lines().next().unwrap_or_default());
                let cache = "opcache.validate_timestamps=0";
                let arguments = ["-F", "-R", "-p", &prefix, "-y", "simplesaml.fpm", "-d", cache];
                (behind_nginx(start(Path::new(&fpm), &arguments)?)?, packaged("simplesamlphp")?)
            }
            _ => {
                let modules = Path::new(REPOSITORY).join("target/bench/node_modules");
                std::os::unix::fs::symlink(&modules, dir.path().join("node_modules"))?;
                let manifest = fs::read_to_string(modules.join("oidc-provider/package.json"))?;
                let version = crate::http::between(&manifest, "\"version\": \"", "\"")?.to_owned();
                let arguments = ["oidc-provider.mjs", &port.to_string()];
                (vec![start(&modules.join(".bin/node"), &arguments)?], version)
            }
        };
        if let Some(front) = servers.last_mut() {
            front.wait_until(|| TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_ok())?;
        }
        let processes = servers.iter().map(Process::id).collect();
        let certificate = key.certificate;
        let target = Target { software, port, processes, certificate, ..model.clone() };
        Ok(Self { target, version, _servers: servers, _dir: dir })
    }
}

/// Writes the key, and every template with its `@NAME@`s filled in.
fn configure(dir: &Path, port: u16, key: &Key, model: &Target) -> Result<()> {
    let private = String::from_utf8(key.private.rsa()?.private_key_to_pem()?)?;
    let public = String::from_utf8(key.private.public_key_to_pem()?)?;
    let certificate = String::from_utf8(key.certificate.to_pem()?)?;
    let (saml, partners) = (Platform(Protocol::Saml as u32), &model.partners);
    let metadata = generate::saml_metadata(saml, &partners.url, &partners.key)?;
    fs::write(dir.join("peer.key"), &private)?;
    fs::write(dir.join("peer.crt"), &certificate)?;
    for folder in ["sessions", "locks"] {
        fs::create_dir(dir.join(folder))?;
    }
    let values = [
        ("@DIR@", dir.display().to_string()),
        ("@PORT@", port.to_string()),
        ("@CORES@", thread::available_parallelism()?.to_string()),
        ("\"@PRIVATE_KEY@\"", serde_json::to_string(&private)?),
        ("\"@PUBLIC_KEY@\"", serde_json::to_string(&public)?),
        ("\"@CERTIFICATE@\"", serde_json::to_string(&certificate)?),
        ("\"@METADATA@\"", serde_json::to_string(&metadata)?),
    ];
    for template in fs::read_dir(PathBuf::from(REPOSITORY).join("benches/peers"))? {
        let template = template?;
        let text = fs::read_to_string(template.path())?;
        let text = values.iter().fold(text, |text, (name, value)| text.replace(name, value));
        fs::write(dir.join(template.file_name()), text)?;
    }
    Ok(())
}

fn packaged(name: &str) -> Result<String> {
    let version = ["-W", "-f", "${source:Upstream-Version}", name];
    let version = output(Command::new("dpkg-query").args(version))?;
    Ok(version.split('+').next().unwrap_or_default().to_owned())
}

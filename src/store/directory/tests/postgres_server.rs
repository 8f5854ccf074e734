//! A PostgreSQL server of the test's own, on a free loopback port.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;
use tokio::net::TcpSocket;

use super::*;
use crate::testing::reserve_port;

pub const PASSWORD: &str = "invented";

pub struct Server {
    pub port: u16,
    root: TempDir,
    /// Keeps the port from other tests while the server is down.
    _reservation: TcpSocket,
}

impl Server {
    pub fn start() -> Self {
        Self::start_with(&[("hba.conf", "host all all 127.0.0.1/32 trust")], "")
    }

    /// Takes passwords over TLS only. Returns its self-signed certificate's file too.
    pub fn start_guarded() -> (Self, PathBuf) {
        let pair = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        let files = [
            ("server.crt", &*pair.cert.pem()),
            ("server.key", &*pair.signing_key.serialize_pem()),
            ("hba.conf", "hostssl all all 127.0.0.1/32 scram-sha-256"),
        ];
        let settings = "ssl = on\nssl_cert_file = '../server.crt'\nssl_key_file = '../server.key'";
        let server = Self::start_with(&files, settings);
        let certificate = server.root.path().join("server.crt");
        (server, certificate)
    }

    pub fn url(&self) -> String {
        format!("postgres://portique@127.0.0.1:{}/postgres", self.port)
    }

    pub fn data_dir(&self) -> PathBuf {
        self.root.path().join("portique")
    }

    pub async fn open(&self) -> Arc<dyn Directory> {
        open(&self.data_dir(), Some(&self.url()), None).await.unwrap()
    }

    pub fn stop(&self) -> bool {
        run(self.root.path(), "pg_ctl", &["stop", "-D", "cluster", "-m", "immediate"])
    }

    pub fn resume(&self) {
        let started = run(self.root.path(), "pg_ctl", &["start", "-D", "cluster", "-l", "log"]);
        assert!(started, "{:?}", fs::read_to_string(self.root.path().join("log")));
    }

    fn start_with(files: &[(&str, &str)], settings: &str) -> Self {
        static CLUSTER: LazyLock<Vec<u8>> = LazyLock::new(new_cluster);
        let root = tempfile::tempdir().unwrap();
        tar::Archive::new(CLUSTER.as_slice()).unpack(&root).unwrap();
        furnish(root.path(), files);

        let (port, socket) = reserve_port();
        let server = Self { port, root, _reservation: socket };
        let common = "listen_addresses = '127.0.0.1'\nunix_socket_directories = ''\n\
                      fsync = off\nhba_file = 'hba.conf'";
        let settings = format!("port = {}\n{common}\n{settings}\n", server.port);
        fs::write(server.root.path().join("cluster/postgresql.conf"), settings).unwrap();
        server.resume();
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Makes an empty cluster as a tar archive, because unpacking is much quicker than `initdb`.
fn new_cluster() -> Vec<u8> {
    let (root, mut archive) = (tempfile::tempdir().unwrap(), tar::Builder::new(Vec::new()));
    furnish(root.path(), &[("password", PASSWORD)]);
    let options = "-D cluster -U portique --pwfile=password --no-sync --no-locale -A scram-sha-256";
    assert!(run(root.path(), "initdb", &Vec::from_iter(options.split(' '))));
    archive.append_dir_all("cluster", root.path().join("cluster")).unwrap();
    archive.into_inner().unwrap()
}

/// Adds private files, and gives the whole folder to the server's user.
fn furnish(root: &Path, files: &[(&str, &str)]) {
    for (name, content) in files {
        fs::write(root.join(name), content).unwrap();
        fs::set_permissions(root.join(name), Permissions::from_mode(0o600)).unwrap();
    }
    if is_root() {
        let given = Command::new("chown").args(["-R", "postgres"]).arg(root).status();
        assert!(given.unwrap().success());
    }
}

/// The server refuses to run as root.
fn run(root: &Path, program: &str, arguments: &[&str]) -> bool {
    let versions =
        Path::new("/usr/lib/postgresql").read_dir().expect("PostgreSQL is not installed");
    let program =
        versions.map(|version| version.unwrap().path()).max().unwrap().join("bin").join(program);
    let mut command = Command::new(if is_root() { Path::new("runuser") } else { &program });
    if is_root() {
        command.args(["-u", "postgres", "--"]).arg(&program);
    }
    let output = command.args(arguments).current_dir(root).output().unwrap();
    eprint!("{}", String::from_utf8_lossy(&output.stderr));
    output.status.success()
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

//! A PostgreSQL server of the test's own, on a free loopback port.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;
use tokio::net::TcpSocket;

use super::*;

pub const PASSWORD: &str = "invented";

pub struct Server {
    pub port: u16,
    root: TempDir,
    /// Keeps the port from other tests while the server is down.
    _reservation: TcpSocket,
}

impl Server {
    pub fn start() -> Self {
        Self::start_with("trust", &[], "")
    }

    /// Takes passwords over TLS only. Returns its self-signed certificate's file too.
    pub fn start_guarded() -> (Self, PathBuf) {
        let pair = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        let files = [
            ("server.crt", &*pair.cert.pem()),
            ("server.key", &*pair.signing_key.serialize_pem()),
            ("hba.conf", "hostssl all all 127.0.0.1/32 scram-sha-256"),
        ];
        let settings = "ssl = on\nssl_cert_file = '../server.crt'\nssl_key_file = '../server.key'\nhba_file = 'hba.conf'";
        let server = Self::start_with("scram-sha-256", &files, settings);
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
        self.run("pg_ctl", &["stop", "-D", "cluster", "-m", "immediate"])
    }

    pub fn resume(&self) {
        let started = self.run("pg_ctl", &["start", "-D", "cluster", "-l", "log"]);
        assert!(started, "{:?}", fs::read_to_string(self.root.path().join("log")));
    }

    fn start_with(authentication: &str, files: &[(&str, &str)], settings: &str) -> Self {
        let root = tempfile::tempdir().unwrap();
        for (name, content) in files.iter().chain(&[("password", PASSWORD)]) {
            fs::write(root.path().join(name), content).unwrap();
            fs::set_permissions(root.path().join(name), Permissions::from_mode(0o600)).unwrap();
        }
        if is_root() {
            assert!(
                Command::new("chown")
                    .args(["-R", "postgres"])
                    .arg(root.path())
                    .status()
                    .unwrap()
                    .success()
            );
        }
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let server = Self { port: socket.local_addr().unwrap().port(), root, _reservation: socket };
        let options = [
            "-D",
            "cluster",
            "-U",
            "portique",
            "--pwfile=password",
            "--no-sync",
            "--no-locale",
            "-A",
        ];
        assert!(server.run("initdb", &[&options[..], &[authentication]].concat()));

        let common = "listen_addresses = '127.0.0.1'\nunix_socket_directories = ''\nfsync = off";
        let settings = format!("port = {}\n{common}\n{settings}\n", server.port);
        fs::write(server.root.path().join("cluster/postgresql.conf"), settings).unwrap();
        server.resume();
        server
    }

    /// The server refuses to run as root.
    fn run(&self, program: &str, arguments: &[&str]) -> bool {
        let versions =
            Path::new("/usr/lib/postgresql").read_dir().expect("PostgreSQL is not installed");
        let program = versions
            .map(|version| version.unwrap().path())
            .max()
            .unwrap()
            .join("bin")
            .join(program);
        let mut command = Command::new(if is_root() { Path::new("runuser") } else { &program });
        if is_root() {
            command.args(["-u", "postgres", "--"]).arg(&program);
        }
        let output = command.args(arguments).current_dir(self.root.path()).output().unwrap();
        eprint!("{}", String::from_utf8_lossy(&output.stderr));
        output.status.success()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

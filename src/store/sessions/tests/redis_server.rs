//! A redis-server of a test's own, on loopback.

use std::{
    fs,
    process::{Child, Command},
    thread,
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use tokio::net::TcpSocket;

use super::*;
use crate::testing::reserve_port;

pub struct Server {
    pub port: u16,
    arguments: Vec<String>,
    process: Option<Child>,
    folder: TempDir,
    _reservation: TcpSocket,
}

impl Server {
    /// `PORT` in an argument stands for the server's own.
    pub fn start(arguments: &[&str]) -> Self {
        let ((port, socket), folder) = (reserve_port(), TempDir::new().unwrap());
        let arguments = ["--bind 127.0.0.1 --port PORT --logfile log"].iter().chain(arguments);
        let arguments = arguments.flat_map(|line| line.split(' '));
        let arguments = arguments.map(|word| word.replace("PORT", &port.to_string())).collect();
        let mut server = Self { port, arguments, process: None, folder, _reservation: socket };
        server.restart();
        server
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub async fn store(&self) -> Store {
        connect(&self.url(), None).await.unwrap()
    }

    pub fn command<T: ::redis::FromRedisValue>(&self, line: &str) -> T {
        let mut connection = ::redis::Client::open(self.url()).unwrap().get_connection().unwrap();
        ::redis::Cmd::new().arg(line.split(' ').collect::<Vec<_>>()).query(&mut connection).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(self.process.as_ref().unwrap()), signal).unwrap();
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    pub fn restart(&mut self) {
        self.kill();
        let log = self.folder.path().join("log");
        fs::write(&log, "").unwrap();
        let mut command = Command::new("redis-server");
        command.args(&self.arguments).current_dir(self.folder.path());
        self.process = Some(command.spawn().expect("redis-server is not installed"));
        for _ in 0..1500 {
            if fs::read_to_string(&log).unwrap().contains("Ready to accept connections") {
                return;
            }
            thread::sleep(Duration::from_millis(20));
        }
        panic!("redis-server did not start: {}", fs::read_to_string(log).unwrap());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

pub async fn connect(url: &str, authority: Option<&Path>) -> Result<Store> {
    open(Path::new("unused"), Some(url), authority, MAX_PENDING_LOGINS).await
}

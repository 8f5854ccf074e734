//! A simulated partner's web server, which records the requests that it receives.

use std::{collections::HashMap, io, sync::Arc};

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body_util::{BodyExt, Full};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::{net::TcpListener, sync::watch};

use crate::protocol::params::Params;

/// Answers an empty page at any path that has no handler. Clones are the same server.
#[derive(Clone)]
pub struct Stub {
    pub origin: String,
    behaviour: watch::Sender<Behaviour>,
    state: Arc<Mutex<State>>,
}

/// Whether the server works, or how it fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Behaviour {
    Normal,
    /// Reads the request and never answers. Drops the connection when the behaviour changes.
    Hang,
    /// Answers 500.
    Fail,
    /// Drops the connection. The port stays taken, so that no other test's server gets it.
    Down,
}

/// A request that the server received.
#[derive(Clone, Debug)]
pub struct Seen {
    pub path: String,
    pub headers: HeaderMap,
    pub body: String,
    /// The query's parameters, then the body's.
    pub params: Params,
}

/// Gives a status and a body, which for a redirect is the location.
type Handler = Arc<dyn Fn(&Seen) -> (u16, String) + Send + Sync>;

#[derive(Default)]
struct State {
    seen: Vec<Seen>,
    handlers: HashMap<String, Handler>,
}

impl Stub {
    /// Starts a server at `http://NAME.localhost`, on a free port.
    pub async fn start(name: &str) -> Self {
        let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let origin = format!("http://{name}.localhost:{}", socket.local_addr().unwrap().port());
        let stub = Self {
            origin,
            behaviour: watch::Sender::new(Behaviour::Normal),
            state: Arc::default(),
        };
        let server = stub.clone();
        tokio::spawn(async move {
            while let Ok((stream, _)) = socket.accept().await {
                let server = server.clone();
                let service = service_fn(move |request| server.clone().answer(request));
                tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
            }
        });
        stub
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.origin)
    }

    pub fn serve(&self, path: &str, body: impl ToString) {
        let body = body.to_string();
        self.on(path, move |_| (200, body.clone()));
    }

    pub fn on(&self, path: &str, handler: impl Fn(&Seen) -> (u16, String) + Send + Sync + 'static) {
        self.state.lock().handlers.insert(path.into(), Arc::new(handler));
    }

    pub fn set_behaviour(&self, behaviour: Behaviour) {
        self.behaviour.send_replace(behaviour);
    }

    /// Returns the requests received at a path, including those that were made to fail.
    pub fn seen(&self, path: &str) -> Vec<Seen> {
        self.state.lock().seen.iter().filter(|seen| seen.path == path).cloned().collect()
    }

    /// The requests to any path since the last call.
    pub fn take_seen(&self) -> Vec<Seen> {
        std::mem::take(&mut self.state.lock().seen)
    }

    async fn answer(self, request: Request<Incoming>) -> io::Result<Response<Full<Bytes>>> {
        let (head, body) = request.into_parts();
        let body = body.collect().await.map_err(io::Error::other)?.to_bytes();
        let body = String::from_utf8_lossy(&body).into_owned();
        let params = Params::parse(format!("{}&{body}", head.uri.query().unwrap_or_default()));
        let seen = Seen { path: head.uri.path().into(), headers: head.headers, body, params };
        let handler = {
            let mut state = self.state.lock();
            state.seen.push(seen.clone());
            state.handlers.get(&seen.path).cloned()
        };
        let behaviour = *self.behaviour.borrow();
        let (status, body) = match behaviour {
            Behaviour::Normal => handler.map_or((200, String::new()), |handler| handler(&seen)),
            Behaviour::Hang => {
                self.behaviour
                    .subscribe()
                    .wait_for(|behaviour| *behaviour != Behaviour::Hang)
                    .await
                    .unwrap();
                return Err(io::ErrorKind::ConnectionReset.into());
            }
            Behaviour::Fail => (500, String::new()),
            Behaviour::Down => return Err(io::ErrorKind::ConnectionReset.into()),
        };
        let mut response = Response::builder().status(status);
        if (300..400).contains(&status) {
            response = response.header("location", &body);
        }
        response.body(Full::from(body)).map_err(io::Error::other)
    }
}

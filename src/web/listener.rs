//! Accepts connections, with or without TLS, and hands each request over once it is read.

use std::{borrow::Cow, convert::Infallible, pin::pin, sync::Arc, time::Duration};

use bytes::{Buf, BufMut, Bytes, BytesMut};
use futures_util::{Stream, StreamExt};
use hyper::{server::conn::http1, service::Service as _};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use warp::{Filter, Rejection, filters::BoxedFilter};

use crate::{
    broker::refusal::Code,
    config::Limits,
    endpoint::{HttpRequest, Peer, Reply},
    protocol::params::Params,
    rules::path_spelling,
};

pub const MAX_URL_BYTES: usize = 16 << 10;
pub const MAX_HEAD_BYTES: usize = 64 << 10;
pub const MAX_BODY_BYTES: usize = 512 << 10;
/// Connections are closed after this long. That drops a client that never reads its answers, and
/// lets a load balancer spread clients over the nodes again.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(15 * 60);
/// How long a request under way has to finish, once its connection is to close.
const DRAIN: Duration = Duration::from_secs(20);

/// What a listener serves: the public site, the back channel or the console.
pub trait Site: Send + Sync + 'static {
    /// What the site's filter finds for a request.
    type Route: Send + 'static;

    /// The TLS settings. They are asked for at each connection, so new certificates apply at once.
    fn tls(&self) -> Option<Arc<rustls::ServerConfig>>;

    /// The warp filter that chooses a route by path and method.
    fn routes(&self) -> BoxedFilter<(Self::Route,)>;

    /// Answers a request, with its route or the reason why it has none.
    fn answer(
        &self,
        request: HttpRequest,
        route: Result<Self::Route, Rejection>,
    ) -> impl Future<Output = Reply> + Send;

    /// Answers a request that is past a limit. Its body has not been read.
    fn refuse(&self, _request: &HttpRequest, code: Code) -> Reply {
        Reply::text(code.name()).status(code.http_status())
    }

    /// Learns of a TLS handshake that failed.
    fn handshake_failed(&self, _error: &std::io::Error) {}
}

/// Serves until `stop`, then lets the requests under way finish.
pub async fn serve(socket: TcpListener, site: impl Site, limits: Limits, stop: CancellationToken) {
    let (routes, site, connections) = (site.routes(), Arc::new(site), TaskTracker::new());
    while let Some(accepted) = stop.run_until_cancelled(socket.accept()).await {
        match accepted {
            // Closing at once is the quickest refusal, and the only one that needs no handshake.
            Ok(_) if connections.len() >= limits.connections => {}
            Ok((stream, address)) => {
                let connection = Connection {
                    site: site.clone(),
                    routes: routes.clone(),
                    patience: limits.slow_client,
                    stop: stop.clone(),
                };
                connections.spawn(
                    connection.open(stream, Peer { address: address.ip(), certificate: None }),
                );
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(socket);
    connections.close();
    connections.wait().await;
}

struct Connection<S: Site> {
    site: Arc<S>,
    routes: BoxedFilter<(S::Route,)>,
    patience: Duration,
    stop: CancellationToken,
}

impl<S: Site> Connection<S> {
    async fn open(self, stream: TcpStream, mut peer: Peer) {
        let _ = stream.set_nodelay(true);
        let Some(tls) = self.site.tls() else { return self.serve_http(stream, peer).await };
        match timeout(self.patience, TlsAcceptor::from(tls).accept(stream)).await {
            Ok(Ok(stream)) => {
                let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first);
                peer.certificate = certificate.map(|certificate| certificate.as_ref().into());
                self.serve_http(stream, peer).await;
            }
            Ok(Err(error)) => {
                log_handshake(&peer, &error);
                self.site.handshake_failed(&error);
            }
            Err(_) => {}
        }
    }

    async fn serve_http(
        self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        peer: Peer,
    ) {
        let routes = TowerToHyperService::new(warp::service(requests(
            self.site,
            self.routes,
            self.patience,
        )));
        let service =
            hyper::service::service_fn(move |mut request: http::Request<hyper::body::Incoming>| {
                request.extensions_mut().insert(peer.clone());
                respell_path(request.uri_mut());
                routes.call(request)
            });
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(self.patience)
                .max_buf_size(MAX_HEAD_BYTES)
                .serve_connection(TokioIo::new(stream), service)
        );
        tokio::select! {
            biased;
            _ = connection.as_mut() => return,
            () = self.stop.cancelled() => {}
            () = sleep(CONNECTION_LIFETIME) => {}
        }
        connection.as_mut().graceful_shutdown();
        let _ = timeout(DRAIN, connection).await;
    }
}

/// Gives routes and handlers one spelling of the path. The query stays byte for byte.
fn respell_path(uri: &mut http::Uri) {
    let Cow::Owned(mut target) = path_spelling::plain(uri.path()) else { return };
    target.extend(uri.query().into_iter().flat_map(|query| ["?", query]));
    if let Ok(plain) = target.parse() {
        *uri = plain;
    }
}

/// Finds each request's route, reads its body within the limits, and has the site answer it.
fn requests<S: Site>(
    site: Arc<S>,
    routes: BoxedFilter<(S::Route,)>,
    patience: Duration,
) -> impl Filter<Extract = (Reply,), Error = warp::Rejection> + Clone {
    let query = warp::query::raw().or_else(|_| async { Ok::<_, Infallible>((String::new(),)) });
    let head = warp::method()
        .and(warp::path::full())
        .and(query)
        .and(warp::header::headers_cloned())
        .and(warp::ext::get::<Peer>());
    let request =
        head.map(|method, path: warp::path::FullPath, query, headers, peer| HttpRequest {
            method,
            path: path.as_str().to_owned(),
            query,
            headers,
            body: Bytes::new(),
            params: Params::default(),
            peer,
        });
    let route =
        routes.map(Ok).or_else(|rejection| async { Ok::<_, Infallible>((Err(rejection),)) });
    request.and(route).and(warp::body::stream()).then(
        move |mut request: HttpRequest, route, body| {
            let site = site.clone();
            async move {
                match timeout(patience, read_body(&mut request, body))
                    .await
                    .unwrap_or(Err(Code::TooSlow))
                {
                    Ok(()) => site.answer(request, route).await,
                    Err(code) => {
                        request.set_body(Bytes::new());
                        site.refuse(&request, code).header("connection", "close")
                    }
                }
            }
        },
    )
}

async fn read_body(
    request: &mut HttpRequest,
    chunks: impl Stream<Item = Result<impl Buf, warp::Error>>,
) -> Result<(), Code> {
    if request.path.len() + request.query.len() > MAX_URL_BYTES {
        return Err(Code::UrlTooLong);
    }
    let announced = request.header("content-length").and_then(|length| length.parse::<u64>().ok());
    if announced.is_some_and(|length| length > MAX_BODY_BYTES as u64) {
        return Err(Code::BodyTooLarge);
    }
    let (mut body, mut chunks) = (BytesMut::new(), pin!(chunks));
    while let Some(chunk) = chunks.next().await {
        body.put(chunk.map_err(|_| Code::BadRequest)?);
        if body.len() > MAX_BODY_BYTES {
            return Err(Code::BodyTooLarge);
        }
    }
    request.set_body(body.freeze());
    Ok(())
}

/// Logs a refused client certificate for the administrator. Other failures are mostly scanners.
fn log_handshake(peer: &Peer, error: &std::io::Error) {
    use rustls::Error::{InvalidCertificate, NoCertificatesPresented};
    match error.get_ref().and_then(|error| error.downcast_ref()) {
        Some(InvalidCertificate(_) | NoCertificatesPresented) => {
            tracing::info!(address = %peer.address, %error, "client certificate refused");
        }
        _ => tracing::debug!(%error, "TLS handshake failed"),
    }
}

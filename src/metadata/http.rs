//! The HTTP client for all the appliance's outgoing calls.

use std::{
    error::Error,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use http::{HeaderMap, Method, StatusCode, header::LOCATION};
use reqwest::{
    Client, ClientBuilder, RequestBuilder,
    dns::{Addrs, Name, Resolve, Resolving},
    redirect::{Action, Attempt, Policy},
    tls::TlsInfo,
};
use url::Url;

use super::inflate::Compression;
use crate::{
    config::Policies,
    model::{is_loopback, is_protected},
    pki::{Certificate, HostAuthority, Keys},
};

/// The timeout of a request that sets none.
const TIMEOUT: Duration = Duration::from_secs(10);
/// The largest answer accepted to a protocol message. Metadata has its own limit.
pub(super) const MAX_ANSWER_BYTES: usize = 1 << 20;
const MAX_REDIRECTS: usize = 3;

/// An HTTP client with our TLS and redirect rules. Clones share their connections.
#[derive(Clone)]
pub struct Http {
    for_get: Clients,
    /// After a 301, 302 or 303, a POST becomes a GET with no body. Its success would not mean
    /// that the message was accepted, so these clients follow only 307 and 308.
    for_post: Clients,
}

#[derive(Clone)]
struct Clients {
    /// Goes through the proxy that `HTTPS_PROXY` names, if any.
    remote: Client,
    loopback: Client,
}

/// An HTTP response of any status. A redirect that may not be followed is returned as it is.
#[derive(Debug)]
pub struct Fetched {
    /// Where the answer came from, after any redirects.
    pub url: Url,
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    tls: Option<TlsInfo>,
}

/// Why an outgoing call failed. It holds no URL, header or body, so it is safe to log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum HttpError {
    #[error("no answer in time")]
    Timeout,
    #[error("{0}")]
    Unreachable(String),
    #[error("TLS failed: {0}")]
    Tls(String),
    #[error("the answer is larger than {} MiB", .0 >> 20)]
    TooLarge(usize),
    #[error("the compressed answer is damaged")]
    Damaged,
    #[error("only https:// is allowed, or http:// on loopback")]
    Unprotected,
}

impl Clients {
    fn new(
        tls: &rustls::ClientConfig,
        redirects: fn(Attempt<'_>) -> Action,
    ) -> Result<Self, HttpError> {
        let builder = || {
            ClientBuilder::new()
                .tls_backend_preconfigured(tls.clone())
                .user_agent(concat!("Portique/", env!("CARGO_PKG_VERSION")))
                .redirect(Policy::custom(redirects))
                .referer(false)
                .tls_info(true)
                .timeout(TIMEOUT)
                // Below the five seconds after which Apache and Node close an idle connection.
                .pool_idle_timeout(Duration::from_secs(4))
        };
        let loopback = builder().no_proxy().dns_resolver(Loopback).build()?;
        Ok(Self { remote: builder().build()?, loopback })
    }

    fn request(&self, method: Method, url: &Url) -> RequestBuilder {
        let client = if is_loopback(url) { &self.loopback } else { &self.remote };
        client.request(method, url.clone())
    }
}

impl Http {
    /// Builds a client that trusts each partner's `tls_authority` for that partner's hosts.
    pub fn for_partners(keys: &Keys, policies: &Policies) -> anyhow::Result<Self> {
        let authorities = (policies.partners())
            .filter_map(|partner| policies.terms(&partner)?.tls_authority.as_ref())
            .map(|authority| HostAuthority::load(&authority.file, &authority.hosts))
            .collect::<Result<Vec<_>, _>>()?;
        Ok(Self::new(keys.client_tls(&authorities)?)?)
    }

    pub fn new(tls: impl Into<Arc<rustls::ClientConfig>>) -> Result<Self, HttpError> {
        let tls = tls.into();
        Ok(Self {
            for_get: Clients::new(&tls, stay_on_origin)?,
            for_post: Clients::new(&tls, keep_method)?,
        })
    }

    /// Starts a request. Add headers, a body or a timeout, then pass it to [`send`](Self::send).
    pub fn request(&self, method: Method, url: &Url) -> RequestBuilder {
        let clients = if method.is_safe() { &self.for_get } else { &self.for_post };
        clients.request(method, url)
    }

    /// A GET that follows only the redirects that a POST would, to test an address harmlessly.
    pub fn get_as_post(&self, url: &Url) -> RequestBuilder {
        self.for_post.request(Method::GET, url)
    }

    /// Sends a request and reads its answer, up to [`MAX_ANSWER_BYTES`].
    pub async fn send(&self, request: RequestBuilder) -> Result<Fetched, HttpError> {
        self.send_within(request, MAX_ANSWER_BYTES).await
    }

    /// Sends a request and reads the answer. It fails if the body is longer than `limit` bytes,
    /// as it is sent or once inflated.
    pub(super) async fn send_within(
        &self,
        request: RequestBuilder,
        limit: usize,
    ) -> Result<Fetched, HttpError> {
        let (client, request) = request.build_split();
        let request = request?;
        if !is_protected(request.url()) {
            return Err(HttpError::Unprotected);
        }
        let mut response = client.execute(request).await?;
        if response.content_length().is_some_and(|length| length > limit as u64) {
            return Err(HttpError::TooLarge(limit));
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            if body.len() + chunk.len() > limit {
                return Err(HttpError::TooLarge(limit));
            }
            // Left to itself the buffer could double past the limit, and abort if memory is short.
            let room = (body.len() + chunk.len()).next_power_of_two().min(limit);
            let reserved = body.try_reserve_exact(room - body.len());
            reserved.map_err(|_| HttpError::TooLarge(body.len()))?;
            body.extend_from_slice(&chunk);
        }
        let headers = std::mem::take(response.headers_mut());
        if let Some(compression) = Compression::of(&headers, &body) {
            let inflated = tokio::task::spawn_blocking(move || compression.inflate(&body, limit));
            let inflated = inflated.await.ok().and_then(Result::ok).ok_or(HttpError::Damaged)?;
            body = inflated.ok_or(HttpError::TooLarge(limit))?;
        }
        Ok(Fetched {
            url: response.url().clone(),
            status: response.status(),
            headers,
            body,
            tls: response.extensions_mut().remove(),
        })
    }
}

impl Fetched {
    /// The target of a redirect that was not followed.
    pub fn redirect(&self) -> Option<Url> {
        let location = self.headers.get(LOCATION).filter(|_| self.status.is_redirection())?;
        self.url.join(location.to_str().ok()?).ok()
    }

    /// The TLS certificate that the server presented.
    pub fn server_certificate(&self) -> Option<Certificate> {
        Certificate::from_der(self.tls.as_ref()?.peer_certificate()?).ok()
    }
}

/// Removes a URL's query, which may hold a key, so that the URL can go into logs and mail.
pub fn without_query(url: &Url) -> String {
    format!("{}{}", url.origin().ascii_serialization(), url.path())
}

fn stay_on_origin(attempt: Attempt<'_>) -> Action {
    let registered = attempt.previous().first().map(Url::origin);
    if registered == Some(attempt.url().origin()) && attempt.previous().len() <= MAX_REDIRECTS {
        attempt.follow()
    } else {
        attempt.stop()
    }
}

fn keep_method(attempt: Attempt<'_>) -> Action {
    match attempt.status() {
        StatusCode::TEMPORARY_REDIRECT | StatusCode::PERMANENT_REDIRECT => stay_on_origin(attempt),
        _ => attempt.stop(),
    }
}

impl From<reqwest::Error> for HttpError {
    fn from(error: reqwest::Error) -> Self {
        if error.is_timeout() {
            return Self::Timeout;
        }
        let error = error.without_url();
        let mut cause: &(dyn Error + 'static) = &error;
        // An I/O error's `source` skips the error that it wraps.
        while let Some(deeper) = match cause.downcast_ref::<std::io::Error>() {
            Some(io) => io.get_ref().map(|inner| inner as &(dyn Error + 'static)),
            None => cause.source(),
        } {
            cause = deeper;
        }
        match cause.is::<rustls::Error>() {
            true => Self::Tls(cause.to_string()),
            false => Self::Unreachable(cause.to_string()),
        }
    }
}

/// Resolves a name to loopback. Not every system resolves `*.localhost`, and none should be asked
/// to (RFC 6761 §6.3).
struct Loopback;

impl Resolve for Loopback {
    fn resolve(&self, _: Name) -> Resolving {
        let addresses: [SocketAddr; 2] =
            [(Ipv4Addr::LOCALHOST, 0).into(), (Ipv6Addr::LOCALHOST, 0).into()];
        Box::pin(async move { Ok(Box::new(addresses.into_iter()) as Addrs) })
    }
}

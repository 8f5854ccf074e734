//! The request that a handler reads.

use std::{net::IpAddr, sync::Arc};

use bytes::Bytes;
use http::{HeaderMap, Method, header};
use ipnet::IpNet;

use crate::protocol::{base64, params::Params};

/// An HTTP request, with its whole body.
pub struct HttpRequest {
    pub method: Method,
    pub path: String,
    /// The query exactly as it was received, because a SAML signature covers its escaping.
    pub query: String,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// The query's parameters, followed by those of a form.
    pub params: Params,
    pub peer: Peer,
}

/// The other end of a connection.
#[derive(Clone)]
pub struct Peer {
    pub address: IpAddr,
    /// The client certificate, in DER.
    pub certificate: Option<Arc<[u8]>>,
}

impl HttpRequest {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn is_post(&self) -> bool {
        self.method == Method::POST
    }

    /// The rest of the path, for a route that matches everything below `start`.
    pub fn path_below(&self, start: &str) -> &str {
        self.path.strip_prefix(start).and_then(|rest| rest.strip_prefix('/')).unwrap_or_default()
    }

    /// Takes the body once it has been read, and parses the parameters.
    pub fn set_body(&mut self, body: Bytes) {
        let is_form = self.header("content-type").is_some_and(|kind| {
            kind.to_ascii_lowercase().starts_with("application/x-www-form-urlencoded")
        });
        self.params =
            Params::parse([self.query.as_bytes(), if is_form { &body } else { b"" }].join(&b'&'));
        self.body = body;
    }

    /// Gives each cookie on its own, so that another application's cookie in a bad encoding does
    /// not hide ours.
    pub fn cookies(&self) -> impl Iterator<Item = &str> {
        let headers = self.headers.get_all(header::COOKIE).into_iter();
        let cookies = headers.flat_map(|header| header.as_bytes().split(|byte| *byte == b';'));
        cookies.filter_map(|cookie| std::str::from_utf8(cookie).ok())
    }

    pub fn cookie(&self, name: &str) -> Option<&str> {
        self.cookies().find_map(|cookie| cookie.trim().strip_prefix(name)?.strip_prefix('='))
    }

    pub fn bearer(&self) -> Option<&str> {
        self.authorization("bearer")
    }

    /// The user and password of Basic authentication.
    pub fn basic(&self) -> Option<(String, String)> {
        let pair = String::from_utf8(base64::decode(self.authorization("basic")?)?).ok()?;
        pair.split_once(':').map(|(user, password)| (user.to_owned(), password.to_owned()))
    }

    /// The client's address. Behind trusted proxies, it is the one that they give in `X-Forwarded-For`.
    pub fn client_address(&self, trusted_proxies: &[IpNet]) -> IpAddr {
        let headers = self.headers.get_all("x-forwarded-for").into_iter().rev();
        let mut hops = headers.flat_map(|header| header.to_str().unwrap_or_default().rsplit(','));
        let mut address = self.peer.address.to_canonical();
        while trusted_proxies.iter().any(|proxy| proxy.contains(&address)) {
            match hops.next().and_then(|hop| hop.trim().parse::<IpAddr>().ok()) {
                Some(hop) => address = hop.to_canonical(),
                None => break,
            }
        }
        address
    }

    fn authorization(&self, scheme: &str) -> Option<&str> {
        let (given, value) = self.header("authorization")?.split_once(' ')?;
        Some(value.trim()).filter(|value| given.eq_ignore_ascii_case(scheme) && !value.is_empty())
    }
}

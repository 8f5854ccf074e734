//! The request that a handler reads.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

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

    /// Whether a browser loads this address ahead of time, in case the user opens it.
    pub fn is_prefetch(&self) -> bool {
        let names = ["sec-purpose", "purpose", "x-purpose", "x-moz"];
        let mut purposes = names.into_iter().filter_map(|name| self.header(name));
        self.method == Method::GET
            && purposes.any(|purpose| purpose.starts_with("prefetch") || purpose == "preview")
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
        self.cookie_values(name).next()
    }

    /// A browser sends one value for each domain and path on which the name is set.
    pub fn cookie_values(&self, name: &str) -> impl Iterator<Item = &str> {
        self.cookies().filter_map(move |cookie| cookie.trim().strip_prefix(name)?.strip_prefix('='))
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
        // Split as bytes, so that what a client wrote cannot hide the hop that the proxy added.
        let hops = headers.flat_map(|header| header.as_bytes().rsplit(|byte| *byte == b','));
        let mut hops = hops.map(<[u8]>::trim_ascii).filter(|hop| !hop.is_empty());
        let mut address = self.peer.address.to_canonical();
        while trusted_proxies.iter().any(|proxy| proxy.contains(&address)) {
            match hops.next().and_then(hop_address) {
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

/// Some proxies add the client's port, or put an IPv6 address in brackets.
fn hop_address(hop: &[u8]) -> Option<IpAddr> {
    let hop = std::str::from_utf8(hop).ok()?.trim_matches('"');
    let bare = hop.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(hop);
    bare.parse().ok().or_else(|| hop.parse::<SocketAddr>().ok().map(|socket| socket.ip()))
}

#[cfg(test)]
mod tests {
    use http::HeaderValue;

    use super::*;

    fn client_behind_proxy(forwarded_for: &[u8]) -> String {
        let mut headers = HeaderMap::new();
        headers.insert("x-forwarded-for", HeaderValue::from_bytes(forwarded_for).unwrap());
        let request = HttpRequest {
            method: Method::GET,
            path: "/".into(),
            query: String::new(),
            headers,
            body: Bytes::new(),
            params: Params::default(),
            peer: Peer { address: [10, 0, 0, 1].into(), certificate: None },
        };
        request.client_address(&["10.0.0.0/8".parse().unwrap()]).to_string()
    }

    #[test]
    fn a_forwarded_address_is_read_as_proxies_write_it() {
        for (header, client) in [
            ("192.0.2.8:51234", "192.0.2.8"),
            ("198.51.100.1, 192.0.2.8:1, 10.0.0.2:443", "192.0.2.8"),
            ("[2001:db8::8]:51234", "2001:db8::8"),
            ("[2001:db8::8]", "2001:db8::8"),
            ("2001:db8::8:443", "2001:db8::8:443"),
            ("[::ffff:192.0.2.8]:1", "192.0.2.8"),
            ("192.0.2.8, , 10.0.0.2", "192.0.2.8"),
            ("198.51.100.1, unknown", "10.0.0.1"),
        ] {
            assert_eq!(client_behind_proxy(header.as_bytes()), client, "{header}");
        }
        assert_eq!(client_behind_proxy(b"caf\xe9, 192.0.2.8"), "192.0.2.8");
    }
}

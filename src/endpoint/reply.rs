//! HTTP responses, with the headers that every one of ours carries.

use std::borrow::Cow;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode, header};
use percent_encoding::{CONTROLS, utf8_percent_encode};

/// The content security policy of everything but pages: nothing may load, run or be framed.
const INERT: &str = "default-src 'none'; frame-ancestors 'none'; sandbox";

/// Room for all the headers of a reply, so that the map is allocated once.
const MOST_HEADERS: usize = 12;

/// An HTTP response under construction.
pub struct Reply(Response<Bytes>);

impl Reply {
    pub fn empty() -> Self {
        const ALWAYS: [(HeaderName, HeaderValue); 5] = [
            // No cache may keep a message (Interops §3.4.3).
            (header::CACHE_CONTROL, HeaderValue::from_static("no-cache, no-store")),
            (header::PRAGMA, HeaderValue::from_static("no-cache")),
            (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
            (header::REFERRER_POLICY, HeaderValue::from_static("strict-origin")),
            (header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(INERT)),
        ];
        let (mut response, mut headers) =
            (Response::default(), HeaderMap::with_capacity(MOST_HEADERS));
        for (name, value) in ALWAYS {
            headers.insert(name, value);
        }
        *response.headers_mut() = headers;
        Self(response)
    }

    pub fn new(content_type: &'static str, body: impl Into<Bytes>) -> Self {
        let mut reply = Self::empty().header("content-type", content_type);
        *reply.0.body_mut() = body.into();
        reply
    }

    pub fn text(text: impl Into<String>) -> Self {
        Self::new("text/plain; charset=utf-8", text.into())
    }

    pub fn xml(xml: String) -> Self {
        Self::new("text/xml; charset=utf-8", xml)
    }

    pub fn json(json: &serde_json::Value) -> Self {
        Self::new("application/json", json.to_string())
    }

    /// A partner's address may hold accents, which a header can only carry escaped.
    pub fn redirect(location: &str) -> Self {
        let location = Cow::from(utf8_percent_encode(location, CONTROLS));
        Self::empty().status(302).header("location", &location)
    }

    pub fn status(mut self, status: u16) -> Self {
        *self.0.status_mut() =
            StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        self
    }

    /// Replaces a header, or adds a cookie. A value that no header can hold fails the reply.
    pub fn header(mut self, name: &'static str, value: &str) -> Self {
        let Ok(value) = HeaderValue::from_str(value) else { return self.status(500) };
        let name = HeaderName::from_static(name);
        if name == header::SET_COOKIE {
            self.0.headers_mut().append(name, value);
        } else {
            self.0.headers_mut().insert(name, value);
        }
        self
    }

    pub fn cacheable(mut self, seconds: u32) -> Self {
        self.0.headers_mut().remove(header::PRAGMA);
        self.header("cache-control", &format!("public, max-age={seconds}"))
    }

    pub fn as_response(&self) -> &Response<Bytes> {
        &self.0
    }

    pub fn status_code(&self) -> u16 {
        self.0.status().as_u16()
    }
}

impl warp::Reply for Reply {
    fn into_response(self) -> warp::reply::Response {
        self.0.map(Into::into)
    }
}

//! Lets something outside the broker watch its exchanges. Only the demo installs an observer: the
//! facts hold whole messages, with their names, tickets and secrets.

use bytes::Bytes;

use super::refusal::Refusal;
use crate::{
    metadata::Fetched,
    model::{PartnerId, Time},
    trace::Event,
};

/// Watches a broker.
pub trait Observer: Send + Sync {
    /// Starts to watch one request, one logout notice or one background job.
    fn start(&self, now: Time) -> Box<dyn Observation>;
}

/// Receives the facts of one request or job, in order.
pub trait Observation: Send + Sync {
    fn note(&self, fact: Fact<'_>);
}

/// Something that has happened. It only borrows, so it costs nothing when nobody watches.
pub enum Fact<'a> {
    Refused(&'a Refusal),
    Traced(&'a Event),
    /// This is the last fact of a request.
    Served(Served<'a>),
    NoticePosted(&'a reqwest::RequestBuilder),
    NoticeAnswered(&'a Fetched),
    /// This is the last fact of one attempt to deliver a notice.
    NoticeEnded(&'a PartnerId, Option<&'a Refusal>),
    /// A connection to the back channel ended before its first request.
    HandshakeFailed(&'a std::io::Error),
}

/// A request that a listener has answered.
pub struct Served<'a> {
    pub request_id: &'a str,
    pub method: &'a http::Method,
    pub path: &'a str,
    pub query: &'a str,
    pub headers: &'a http::HeaderMap,
    pub body: &'a [u8],
    /// The client certificate in DER, which only the back channel asks for.
    pub certificate: Option<&'a [u8]>,
    /// The partner that the certificate names.
    pub caller: Option<&'a PartnerId>,
    pub reply: &'a http::Response<Bytes>,
}

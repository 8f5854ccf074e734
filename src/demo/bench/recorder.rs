//! Makes exchanges from an appliance's facts, and keeps the latest ones in memory.

use std::{collections::VecDeque, sync::Arc};

use parking_lot::Mutex;
use rustls::{AlertDescription, CertificateError};

use super::{
    decode,
    exchange::{Exchange, Kind, Message, line},
    mask,
};
use crate::{
    broker::observer::{Fact, Observation, Observer, Served},
    demo::{
        catalog::{self, PARTNERS},
        urls::Urls,
    },
    model::{PartnerId, Time},
    pki::Certificate,
};

/// How many exchanges of the visitor's client are kept.
pub const CLIENT_EXCHANGES: usize = 50;
const MEMBER_CALLS: usize = 5;
const MOST_CAUSES: usize = 4;

/// The recorded exchanges. Clones share them.
#[derive(Clone)]
pub struct Bench {
    urls: Urls,
    /// The town's appliance has no publishers, so only the calls of members count there.
    has_publishers: bool,
    lists: Arc<Mutex<Lists>>,
}

/// Each list has its newest exchange first.
#[derive(Default)]
struct Lists {
    client: VecDeque<Exchange>,
    members: VecDeque<Exchange>,
}

/// One request or notice that is under way.
struct Recording {
    bench: Bench,
    exchange: Mutex<Exchange>,
}

impl Bench {
    pub fn new(urls: Urls) -> Self {
        Self { urls, has_publishers: true, lists: Arc::default() }
    }

    /// Returns the observer for the town's appliance.
    pub fn for_town(&self) -> Self {
        Self { has_publishers: false, ..self.clone() }
    }

    /// The latest exchanges with partners that the demo does not simulate.
    pub fn client_exchanges(&self) -> Vec<Exchange> {
        self.lists.lock().client.iter().cloned().collect()
    }

    /// The latest calls that either appliance has received from the other over mutual TLS.
    pub fn member_calls(&self) -> Vec<Exchange> {
        self.lists.lock().members.iter().cloned().collect()
    }

    fn keep_for_client(&self, exchange: &Exchange) {
        let partner = exchange.partner.as_deref();
        if self.has_publishers && !partner.is_some_and(|partner| self.is_simulated(partner)) {
            keep(&mut self.lists.lock().client, exchange, CLIENT_EXCHANGES);
        }
    }

    /// Whether a partner's id, or a field of a request, names one of the demo's own parties.
    fn is_simulated(&self, text: &str) -> bool {
        text.contains(&self.urls.town("/"))
            || text.contains(&self.urls.portique("/sp/metadata"))
            || PARTNERS.iter().any(|partner| {
                text.strip_prefix("platform:") == Some(partner.id)
                    || text == catalog::resource_id(partner.id)
                    || text.contains(&self.urls.partner(partner.id, "/"))
            })
    }

    fn served(&self, exchange: &mut Exchange, served: &Served<'_>) {
        let Some(kind) = kind_of(exchange, served) else { return };
        exchange.kind = kind;
        exchange.request_id = Some(served.request_id.into());
        exchange.status = Some(served.reply.status().as_u16());
        exchange.answer = decode::answer(served.reply.headers(), served.reply.body());
        // After a login, the request is the identity provider's and not the client's.
        if kind != Kind::AfterLogin {
            exchange.summary = line(&format!("{} {}", served.method, mask::address(served.path)));
            exchange.request = decode::request(served.query, served.headers, served.body);
        }
        if let Some(Ok(certificate)) = served.certificate.map(Certificate::from_der) {
            exchange.partner = served.caller.map(|caller| line(&caller.to_string()));
            let shown = format!("{}\nSHA-256 {}", certificate.subject(), certificate.fingerprint());
            exchange.request.add("TLS", &shown);
        }
        let mut values = exchange.request.fields.iter().map(|(_, value)| value);
        if is_from_the_demo(served) && served.caller.is_some() {
            keep(&mut self.lists.lock().members, exchange, MEMBER_CALLS);
        } else if !(is_from_the_demo(served)
            || kind.is_by_browser() && values.any(|value| self.is_simulated(value)))
        {
            self.keep_for_client(exchange);
        }
    }
}

impl Observer for Bench {
    fn start(&self, now: Time) -> Box<dyn Observation> {
        let exchange = Mutex::new(Exchange::new(now, Kind::Other));
        Box::new(Recording { bench: self.clone(), exchange })
    }
}

impl Observation for Recording {
    fn note(&self, fact: Fact<'_>) {
        let exchange = &mut *self.exchange.lock();
        match fact {
            Fact::Refused(refusal) => add_cause(exchange, &refusal.to_string()),
            Fact::Traced(event) => {
                // Only these events answer a platform. A logout names platforms too.
                use crate::trace::Kind::{Issued, Refusal, Release};
                if matches!(event.kind, Issued | Refusal | Release) && event.partner.is_some() {
                    exchange.partner = event.partner.as_deref().map(line);
                }
            }
            Fact::Served(served) => self.bench.served(exchange, &served),
            Fact::NoticePosted(request) => {
                let Some(Ok(request)) = request.try_clone().map(|it| it.build()) else { return };
                let body = request.body().and_then(|body| body.as_bytes()).unwrap_or_default();
                exchange.summary = line(&format!("POST {}", mask::address(request.url().as_str())));
                exchange.request = decode::request("", request.headers(), body);
                (exchange.status, exchange.answer) = (None, Message::default());
            }
            Fact::NoticeAnswered(answer) => {
                exchange.status = Some(answer.status.as_u16());
                exchange.answer = decode::answer(&answer.headers, &answer.body);
            }
            Fact::NoticeEnded(partner, failure) => {
                exchange.kind = Kind::Notice;
                exchange.partner = Some(line(&partner.to_string()));
                if let Some(refusal) = failure {
                    add_cause(exchange, &refusal.cause);
                }
                self.bench.keep_for_client(exchange);
            }
            Fact::HandshakeFailed(error) => {
                // A connection that merely closes is a port check, or a browser that looks ahead.
                let Some(error) = error.get_ref().and_then(|it| it.downcast_ref::<rustls::Error>())
                else {
                    return;
                };
                exchange.kind = Kind::Handshake;
                add_cause(exchange, &handshake_cause(error));
                self.bench.keep_for_client(exchange);
            }
        }
    }
}

/// `None` for a request that says nothing about a publisher's client, such as a page or an image.
fn kind_of(exchange: &Exchange, served: &Served<'_>) -> Option<Kind> {
    let partner = exchange.partner.as_deref().and_then(|it| it.parse::<PartnerId>().ok());
    let is_astray = matches!(served.reply.status().as_u16(), 404 | 405 | 408 | 413 | 414);
    match Kind::of_path(served.path) {
        Some(kind) => Some(kind),
        None if served.certificate.is_some() => Some(Kind::Service),
        None if matches!(partner, Some(PartnerId::Platform(_))) => Some(Kind::AfterLogin),
        None => is_astray.then_some(Kind::Other),
    }
}

/// The simulated partners and both appliances call with Portique's own HTTP client.
fn is_from_the_demo(served: &Served<'_>) -> bool {
    decode::header(served.headers, "user-agent").is_some_and(|it| it.starts_with("Portique/"))
}

fn keep(list: &mut VecDeque<Exchange>, exchange: &Exchange, most: usize) {
    list.push_front(exchange.clone());
    list.truncate(most);
}

fn add_cause(exchange: &mut Exchange, cause: &str) {
    if exchange.causes.len() < MOST_CAUSES {
        exchange.causes.push(line(cause));
    }
}

fn handshake_cause(error: &rustls::Error) -> String {
    use rustls::Error::{
        AlertReceived, InvalidCertificate, InvalidMessage, NoCertificatesPresented,
    };
    let cause = match error {
        NoCertificatesPresented => "the client sent no certificate",
        InvalidCertificate(CertificateError::UnknownIssuer) => {
            "the client's certificate is neither from this demo's authority nor pinned"
        }
        InvalidCertificate(CertificateError::Revoked) => "the client's certificate is revoked",
        InvalidCertificate(CertificateError::ApplicationVerificationFailure) => {
            "the client's certificate names no partner"
        }
        InvalidCertificate(_) => "the client's certificate is refused",
        AlertReceived(
            AlertDescription::UnknownCA
            | AlertDescription::BadCertificate
            | AlertDescription::CertificateUnknown,
        ) => "the client does not trust our certificate: give it authority.crt",
        InvalidMessage(_) => "the client does not speak TLS: use https://",
        _ => "the handshake failed",
    };
    format!("{cause} ({error})")
}

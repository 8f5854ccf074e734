//! A partner's web server and its metadata, for tests.

use std::{collections::HashMap, convert::Infallible, sync::Arc, time::Duration};

use bytes::Bytes;
use http::Response;
use http_body_util::Full;
use hyper::{server::conn::http1, service::service_fn};
use parking_lot::Mutex;
use tokio::net::TcpListener;

use super::Http;
use crate::{
    pki::Certificate,
    protocol::saml::{
        Binding,
        metadata::{Acs, Endpoint, Idp, Keys, Publication, Sp},
    },
};

/// Answers 404 until it is told otherwise.
pub struct Site {
    pub origin: String,
    pages: Arc<Mutex<HashMap<String, Page>>>,
}

#[derive(Clone, Default)]
pub struct Page {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
    pub delay: Duration,
    pub hits: usize,
}

impl Site {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let origin = format!("http://partner.localhost:{}", listener.local_addr().unwrap().port());
        let site = Self { origin, pages: Arc::default() };
        let pages = site.pages.clone();
        let service = service_fn(move |request: http::Request<_>| {
            let mut pages = pages.lock();
            let page = pages.entry(request.uri().path().into()).or_default();
            page.hits += 1;
            let page = page.clone();
            async move {
                tokio::time::sleep(page.delay).await;
                let status = if page.status == 0 { 404 } else { page.status };
                let response = Response::builder().status(status);
                let response = page.headers.iter().fold(response, |it, (k, v)| it.header(*k, v));
                Ok::<_, Infallible>(response.body(Full::new(Bytes::from(page.body))).unwrap())
            }
        });
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let stream = hyper_util::rt::TokioIo::new(stream);
                tokio::spawn(http1::Builder::new().serve_connection(stream, service.clone()));
            }
        });
        site
    }

    pub fn url(&self, path: &str) -> url::Url {
        format!("{}{path}", self.origin).parse().unwrap()
    }

    pub fn serve(&self, path: &str, status: u16, body: impl Into<String>) {
        self.edit(path, |page| (page.status, page.body) = (status, body.into()));
    }

    pub fn edit(&self, path: &str, edit: impl FnOnce(&mut Page)) {
        edit(self.pages.lock().entry(path.into()).or_default());
    }

    pub fn hits(&self, path: &str) -> usize {
        self.pages.lock().get(path).map_or(0, |page| page.hits)
    }
}

/// Trusts no authority.
pub fn client() -> Http {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let tls = rustls::ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(rustls::RootCertStore::empty());
    Http::new(tls.with_no_client_auth()).unwrap()
}

/// An identity provider whose endpoint is `/sso` at `origin`.
pub fn idp(entity_id: &str, origin: &str, certificate: &Certificate) -> String {
    let sso = vec![Endpoint::new(Binding::Redirect, format!("{origin}/sso"))];
    let idp = Idp { keys: keys(certificate), sso, ..Idp::default() };
    Publication { entity_id, display_name: "Partenaire", idp: Some(&idp), sp: None }.to_xml()
}

/// A service provider whose endpoint is `/acs` at `origin`.
pub fn sp(entity_id: &str, origin: &str, certificate: &Certificate) -> String {
    let acs = vec![Acs { location: format!("{origin}/acs"), index: 0, is_default: None }];
    let sp = Sp { keys: keys(certificate), acs, ..Sp::default() };
    Publication { entity_id, display_name: "Partenaire", idp: None, sp: Some(&sp) }.to_xml()
}

fn keys(certificate: &Certificate) -> Keys {
    Keys { signing: vec![certificate.clone()], encryption: Vec::new() }
}

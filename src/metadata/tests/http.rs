//! Tests of the HTTP client.

use ::http::StatusCode;

use super::*;
use crate::metadata::Fetched;

async fn fetch(http: &Http, url: &url::Url) -> Result<Fetched, HttpError> {
    http.send(http.request(::http::Method::GET, url).timeout(TIMEOUT)).await
}

#[tokio::test]
async fn redirects_stay_on_the_registered_origin() {
    let (site, other) = (Site::start().await, Site::start().await);
    let redirect = |path, to: url::Url| {
        site.edit(path, |page| (page.status, page.headers) = (302, vec![("location", to.into())]));
    };
    site.serve("/here", 200, "found");
    redirect("/near", site.url("/here"));
    redirect("/far", other.url("/there"));
    redirect("/loop", site.url("/loop"));
    let get = async |path| fetch(&client(), &site.url(path)).await.unwrap();
    assert_eq!(get("/near").await.body, b"found");
    assert_eq!((get("/far").await.status, other.hits("/there")), (StatusCode::FOUND, 0));
    assert_eq!((get("/loop").await.status, site.hits("/loop")), (StatusCode::FOUND, 4));
}

#[tokio::test]
async fn an_answer_is_bounded() {
    let site = Site::start().await;
    site.serve("/", 200, "x".repeat(1 << 20));
    assert!(fetch(&client(), &site.url("/")).await.is_ok());
    site.serve("/", 200, "x".repeat((1 << 20) + 1));
    assert_eq!(fetch(&client(), &site.url("/")).await.unwrap_err(), HttpError::TooLarge(1 << 20));
}

#[tokio::test]
async fn tls_is_verified_and_an_error_holds_no_query() {
    let dir = tempfile::tempdir().unwrap();
    let keys = crate::pki::testing::keys(dir.path(), &Clock::System.now().to_rfc3339());
    let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(keys.public_tls().unwrap()));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("https://{}/?key=hunter2", listener.local_addr().unwrap()).parse().unwrap();
    let serve = async { acceptor.accept(listener.accept().await.unwrap().0).await.is_err() };
    let http = client();
    let (answer, refused) = tokio::join!(fetch(&http, &url), serve);
    let error = answer.unwrap_err();
    assert!(refused && matches!(error, HttpError::Tls(_)), "{error:?}");
    assert!(!format!("{error} {error:?}").contains("hunter2"));
}

#[tokio::test]
async fn an_answer_that_announces_no_length_has_the_same_limit() {
    let site = Site::start().await;
    site.edit("/", |page| page.headers = vec![("transfer-encoding", "chunked".into())]);
    site.serve("/", 200, "a".repeat(1 << 20));
    let answer = fetch(&client(), &site.url("/")).await.unwrap();
    assert!(!answer.headers.contains_key("content-length") && answer.body.capacity() == 1 << 20);
    site.serve("/", 200, "a".repeat((1 << 20) + 1));
    assert_eq!(fetch(&client(), &site.url("/")).await.unwrap_err(), HttpError::TooLarge(1 << 20));
}

#[tokio::test]
async fn a_post_follows_only_307_and_308_within_its_origin() {
    let (site, other, http) = (Site::start().await, Site::start().await, client());
    site.serve("/here", 200, "");
    let post = async |status, to: url::Url| {
        site.edit("/", |page| {
            (page.status, page.headers) = (status, vec![("location", to.into())])
        });
        let request = http.request(::http::Method::POST, &site.url("/")).body("notice");
        http.send(request.timeout(TIMEOUT)).await.unwrap().status.as_u16()
    };
    for status in [301, 302, 303] {
        assert_eq!((post(status, site.url("/here")).await, site.hits("/here")), (status, 0));
    }
    for status in [307, 308] {
        assert_eq!(post(status, site.url("/here")).await, 200);
        assert_eq!((post(status, other.url("/there")).await, other.hits("/there")), (status, 0));
        assert_eq!(post(status, site.url("/")).await, status);
    }
}

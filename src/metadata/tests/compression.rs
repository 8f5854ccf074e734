//! Tests of answers that come compressed.

use std::{io::Read, time::Duration};

use flate2::{
    Compression,
    read::{DeflateEncoder, GzEncoder, ZlibEncoder},
};
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader},
    net::TcpListener,
};

use crate::metadata::{HttpError, http::MAX_ANSWER_BYTES, testing::client};

fn all(mut encoder: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    encoder.read_to_end(&mut bytes).unwrap();
    bytes
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    all(GzEncoder::new(bytes, Compression::fast()))
}

async fn fetch(coding: &str, body: Vec<u8>) -> Result<Vec<u8>, HttpError> {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap()).parse().unwrap();
    let length = body.len();
    let head = format!(
        "HTTP/1.1 200 OK\r\nContent-Encoding: {coding}\r\nContent-Length: {length}\r\n\r\n"
    );
    tokio::spawn(async move {
        let (mut stream, mut line) =
            (BufReader::new(listener.accept().await.unwrap().0), String::new());
        while stream.read_line(&mut line).await.unwrap() > 2 {}
        stream.write_all(&[head.into_bytes(), body].concat()).await.unwrap();
    });
    let http = client();
    let request = http.request(::http::Method::GET, &url).timeout(Duration::from_mins(1));
    Ok(http.send(request).await?.body)
}

#[tokio::test]
async fn a_compressed_answer_is_read_whatever_its_header_says() {
    let document: &[u8] = br#"{"issuer":"https://ent.example"}"#;
    for (coding, body) in [
        ("gzip", gzip(document)),
        ("identity", gzip(document)),
        ("gzip", document.to_vec()),
        ("deflate", all(ZlibEncoder::new(document, Compression::fast()))),
        ("Deflate", all(DeflateEncoder::new(document, Compression::fast()))),
    ] {
        assert_eq!(fetch(coding, body).await.unwrap(), document, "{coding}");
    }
    assert_eq!(fetch("gzip", gzip(document)[..20].to_vec()).await, Err(HttpError::Damaged));
}

#[tokio::test]
async fn an_answer_is_bounded_once_inflated() {
    let spaces = |length| fetch("gzip", gzip(&vec![b' '; length]));
    assert_eq!(spaces(MAX_ANSWER_BYTES).await.unwrap().len(), MAX_ANSWER_BYTES);
    assert_eq!(spaces(MAX_ANSWER_BYTES + 1).await, Err(HttpError::TooLarge(MAX_ANSWER_BYTES)));
}

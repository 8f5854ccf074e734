//! Gets a document from a URL or a file, within its size limit.

use std::{fs::File, io::Read, path::Path, time::Duration};

use bytes::Bytes;
use http::{Method, StatusCode};
use tokio::sync::OnceCell;
use url::Url;

use super::{Http, Problem, http::MAX_ANSWER_BYTES};
use crate::{
    model::{MetadataSource, at_origin},
    protocol::{oidc::ProviderConfiguration, saml::metadata::MAX_BYTES},
};

/// A download that is made once and shared by all the partners that an aggregate describes.
pub(super) type Download = OnceCell<Result<Bytes, Problem>>;

/// Gets a metadata document from its URL or its file.
pub async fn download(
    location: &MetadataSource,
    http: &Http,
    timeout: Duration,
) -> Result<Bytes, Problem> {
    match location {
        MetadataSource::Url(url) => get(url, http, timeout, MAX_BYTES).await.map(Into::into),
        MetadataSource::File(path) => read_file(path).map(Into::into),
    }
}

/// Gets a member's metadata from its back channel, or else from its public address. The document
/// is the same, and a member that has not pinned our certificate yet serves it only there.
pub(super) async fn download_via(
    backchannel: Option<&Url>,
    location: &MetadataSource,
    http: &Http,
    timeout: Duration,
) -> Result<Bytes, Problem> {
    if let (Some(backchannel), MetadataSource::Url(url)) = (backchannel, location) {
        match get(&at_origin(backchannel, url), http, timeout / 2, MAX_BYTES).await {
            Ok(document) => return Ok(document.into()),
            Err(cause) => tracing::warn!(%backchannel, %cause, "no metadata over mutual TLS"),
        }
    }
    download(location, http, timeout).await
}

/// Reads a metadata file. It stops one byte past the parser's limit, so that the parser refuses a
/// larger file.
pub fn read_file(path: &Path) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    let read =
        File::open(path).and_then(|it| it.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes));
    read.map(|_| bytes).map_err(|error| Problem::File(error.to_string()))
}

/// Downloads an OpenID provider's signing keys from its `jwks_uri`.
pub(super) async fn download_keys(
    configuration: &ProviderConfiguration,
    http: &Http,
    timeout: Duration,
) -> Result<Vec<u8>, Problem> {
    let keys = get(&configuration.jwks_uri, http, timeout, MAX_ANSWER_BYTES).await;
    keys.map_err(|problem| Problem::invalid("jwks_uri", format!("`jwks_uri`: {problem}")))
}

async fn get(url: &Url, http: &Http, timeout: Duration, limit: usize) -> Result<Vec<u8>, Problem> {
    let answer = http.send_within(http.request(Method::GET, url).timeout(timeout), limit).await?;
    if answer.status == StatusCode::OK {
        Ok(answer.body)
    } else {
        Err(Problem::Status(answer.status))
    }
}

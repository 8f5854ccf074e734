//! Chooses the directory's back end from the settings.

use std::path::Path;
use std::sync::Arc;

use super::{Directory, backend, embedded::Embedded, keyed::KeyValueDirectory, postgres::Postgres};
use crate::store::Result;

/// Opens the PostgreSQL database at `url`, or else the embedded store under `data_dir`.
/// `authority` is a PEM file that stands in for the system's certificate authorities.
pub async fn open(
    data_dir: &Path,
    url: Option<&str>,
    authority: Option<&Path>,
) -> Result<Arc<dyn Directory>> {
    let folder = data_dir.join("directory");
    backend::create_private(&folder)?;
    let directory = Arc::new(KeyValueDirectory(match url {
        Some(url) => Arc::new(Postgres::open(url, authority, folder).await?),
        None => Arc::new(backend::blocking(|| Embedded::open(folder)).await?),
    }));
    directory.migrate().await?;
    Ok(directory)
}

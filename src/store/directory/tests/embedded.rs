//! Tests of the embedded directory.

use std::fs;
use std::path::{Path, PathBuf};

use super::*;

async fn opened(data: &Path) -> Arc<dyn Directory> {
    open(data, None, None).await.unwrap()
}

fn files(data: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = data.join("directory").read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|end| end == extension)).collect()
}

#[tokio::test]
async fn it_has_one_user_at_a_time_and_outlives_them() {
    let data = tempfile::tempdir().unwrap();
    let directory = opened(data.path()).await;
    populate(&directory, "a").await;
    let before = dumped(&directory).await;
    assert!(matches!(open(data.path(), None, None).await, Err(StoreError::Locked)));
    drop(directory);
    assert_eq!(dumped(&opened(data.path()).await).await, before);
}

#[tokio::test]
async fn a_crash_before_the_manifest_is_renamed_leaves_the_old_data() {
    let data = tempfile::tempdir().unwrap();
    let directory = opened(data.path()).await;
    populate(&directory, "a").await;
    let before = dumped(&directory).await;
    drop(directory);
    for leftover in ["people-2.table", "live-2.pending", "manifest.draft"] {
        fs::write(data.path().join("directory").join(leftover), "half written").unwrap();
    }
    let directory = opened(data.path()).await;
    assert_eq!((files(data.path(), "table").len(), files(data.path(), "pending").len()), (1, 0));
    assert_eq!(dumped(&directory).await, before);
}

#[tokio::test]
async fn a_crash_just_after_the_rename_still_erases_counters() {
    use crate::store::directory::{frame, records::Table};

    let data = tempfile::tempdir().unwrap();
    populate(&opened(data.path()).await, "a").await;
    let mut pending = fs::File::create(data.path().join("directory/live-1.pending")).unwrap();
    frame::write_tagged(&mut pending, Table::Counters, &Key::of(&["Z0", "a"]).counter(), &[])
        .unwrap();
    assert_eq!(opened(data.path()).await.accesses(&who("a")).await.unwrap(), None);
    assert!(files(data.path(), "pending").is_empty());
}

#[tokio::test]
async fn a_damaged_table_is_an_error_and_never_an_answer() {
    let data = tempfile::tempdir().unwrap();
    let directory = opened(data.path()).await;
    populate(&directory, "a").await;
    let path = &files(data.path(), "table")[0];
    let mut bytes = fs::read(path).unwrap();
    bytes[11] ^= 1;
    fs::write(path, &bytes).unwrap();
    assert!(matches!(directory.person(&who("a")).await, Err(StoreError::Unreadable(_))));
    drop(directory);
    fs::write(path, &bytes[..bytes.len() - 1]).unwrap();
    assert!(matches!(open(data.path(), None, None).await, Err(StoreError::Unreadable(_))));
}

#[tokio::test]
async fn a_later_or_missing_manifest_is_refused_and_nothing_is_swept() {
    let data = tempfile::tempdir().unwrap();
    populate(&opened(data.path()).await, "a").await;
    let manifest = data.path().join("directory/manifest.json");
    let refusal = async || open(data.path(), None, None).await.err().unwrap().to_string();
    fs::write(&manifest, r#"{"format": 3}"#).unwrap();
    assert!(refusal().await.contains("has format 3"));
    fs::remove_file(&manifest).unwrap();
    assert!(refusal().await.contains("missing"));
    assert_eq!(files(data.path(), "table").len(), 1);
}

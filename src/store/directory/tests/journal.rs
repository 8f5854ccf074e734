//! Tests of the embedded directory's journal.

use std::fs;
use std::path::{Path, PathBuf};

use super::licences::{assign, held_by};
use super::*;

/// A closed directory in which `x`, then `y`, were assigned. Gives its journal, and its length
/// after the first of them.
async fn with_two_commits(data: &Path) -> (PathBuf, usize) {
    let (directory, path) = (opened(data).await, data.join("directory/licences-0.journal"));
    assign(&directory, "x", "a").await;
    let first = fs::read(&path).unwrap().len();
    assign(&directory, "y", "a").await;
    (path, first)
}

async fn opened(data: &Path) -> Arc<dyn Directory> {
    open(data, None, None).await.unwrap()
}

#[tokio::test]
async fn a_commit_that_a_crash_cut_short_is_dropped_and_the_next_is_kept() {
    let data = tempfile::tempdir().unwrap();
    let (path, first) = with_two_commits(data.path()).await;
    let whole = fs::read(&path).unwrap();
    assert_eq!(held_by(&opened(data.path()).await, "a").await, ["x", "y"]);
    let zeros = [&whole[..first], &[0; 100]].concat();
    for torn in [&whole[..first + 5], &whole[..first + 40], &whole[..whole.len() - 1], &zeros] {
        fs::write(&path, torn).unwrap();
        assign(&opened(data.path()).await, "z", "a").await;
        assert_eq!(held_by(&opened(data.path()).await, "a").await, ["x", "z"]);
    }
}

#[tokio::test]
async fn a_damaged_or_missing_journal_is_an_error_and_never_an_answer() {
    let data = tempfile::tempdir().unwrap();
    let (path, first) = with_two_commits(data.path()).await;
    let whole = fs::read(&path).unwrap();
    for at in [2, 9, 30, first - 1] {
        let mut damaged = whole.clone();
        damaged[at] ^= 1;
        fs::write(&path, damaged).unwrap();
        assert!(matches!(open(data.path(), None, None).await, Err(StoreError::Unreadable(_))));
    }
    fs::remove_file(&path).unwrap();
    assert!(open(data.path(), None, None).await.is_err());
}

#[tokio::test]
async fn an_update_merges_the_journal_into_the_tables() {
    let data = tempfile::tempdir().unwrap();
    let (path, _) = with_two_commits(data.path()).await;
    populate(&opened(data.path()).await, "a").await;
    assert!(!path.exists());
    assert!(fs::read(path.with_file_name("licences-2.journal")).unwrap().is_empty());
    assert_eq!(held_by(&opened(data.path()).await, "a").await, ["x", "y"]);
}

#[tokio::test]
async fn a_folder_of_format_1_gets_a_journal() {
    let data = tempfile::tempdir().unwrap();
    populate(&opened(data.path()).await, "a").await;
    let folder = data.path().join("directory");
    let manifest = || fs::read_to_string(folder.join("manifest.json")).unwrap();
    let today = manifest();
    fs::write(folder.join("manifest.json"), today.replace("\"format\": 2", "\"format\": 1"))
        .unwrap();
    assert_ne!(manifest(), today);
    fs::remove_file(folder.join("licences-1.journal")).unwrap();
    assert_eq!(name_of(&opened(data.path()).await, "a").await.as_deref(), Some("a"));
    assert_eq!(manifest(), today);
}

#[tokio::test]
async fn an_update_that_writes_nothing_merges_the_journal_too() {
    let data = tempfile::tempdir().unwrap();
    let (path, _) = with_two_commits(data.path()).await;
    change(&opened(data.path()).await, |update| update.lock_licences()).await;
    assert!(!path.exists());
    assert_eq!(held_by(&opened(data.path()).await, "a").await, ["x", "y"]);
}

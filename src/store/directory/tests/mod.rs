//! One conformance suite for both back ends, then what is particular to each.

mod conformance;
mod embedded;
mod format;
mod journal;
mod licences;
mod postgres;
mod postgres_server;

use std::sync::Arc;

use chrono::NaiveDate;

use super::records::{ByDegree, Key, PersonRecord};
use super::{Directory, Update, dump, load, open};
use crate::model::{Person, PersonKey};
use crate::store::{Result, StoreError};

macro_rules! on_both_back_ends {
    ($($module:ident::$check:ident,)*) => {
        mod on_embedded {
            $(#[tokio::test]
            async fn $check() {
                let data = tempfile::tempdir().unwrap();
                super::$module::$check(super::open(data.path(), None, None).await.unwrap()).await;
            })*
        }

        mod on_postgres {
            $(#[tokio::test]
            #[ignore = "needs PostgreSQL's server programs"]
            async fn $check() {
                let server = super::postgres_server::Server::start();
                super::$module::$check(server.open().await).await;
            })*
        }
    };
}

on_both_back_ends! {
    conformance::reads_find_their_own_key_only,
    conformance::a_large_table_is_changed_and_scanned_in_order,
    conformance::an_update_is_unseen_until_its_commit,
    conformance::updates_take_turns,
    conformance::counters_add_up_and_end_with_their_person,
    conformance::documents_are_put_replaced_and_deleted,
    conformance::a_dump_replaces_everything,
    conformance::a_damaged_dump_changes_nothing,
    licences::an_edit_reaches_every_index_or_none,
    licences::edits_take_turns,
    licences::an_edit_does_not_wait_for_an_update_and_both_are_kept,
    licences::an_update_with_many_licences_keeps_earlier_edits,
    licences::assignments_of_format_1_get_their_allocations,
}

/// Runs `work` in an update, and commits.
async fn change(
    directory: &Arc<dyn Directory>,
    work: impl FnOnce(&mut Update) -> Result<()> + Send + 'static,
) {
    commit(staged(directory, work).await).await.unwrap();
}

async fn staged(
    directory: &Arc<dyn Directory>,
    work: impl FnOnce(&mut Update) -> Result<()> + Send + 'static,
) -> Update {
    let mut update = directory.update().await.unwrap();
    tokio::task::spawn_blocking(|| work(&mut update).map(|()| update)).await.unwrap().unwrap()
}

async fn commit(update: Update) -> Result<()> {
    tokio::task::spawn_blocking(|| update.commit()).await.unwrap()
}

/// Gives someone of project Z0 this name, or erases them.
fn name(update: &mut Update, id: &str, name: Option<&str>) -> Result<()> {
    let key = Key::of(&["Z0", id]);
    let person = name.map(|name| Person { last_name: name.into(), ..Person::default() });
    if person.is_none() {
        update.erase_counter(&key)?;
    }
    update.set::<PersonRecord>(
        &key,
        person.map(|person| ByDegree { first: None, second: Some(person) }).as_ref(),
    )
}

async fn name_of(directory: &Arc<dyn Directory>, id: &str) -> Option<String> {
    directory.person(&who(id)).await.unwrap().map(|person| person.last_name)
}

fn who(id: &str) -> PersonKey {
    PersonKey::new("Z0", id)
}

fn day(day: u32) -> NaiveDate {
    NaiveDate::from_ymd_opt(2026, 9, day).unwrap()
}

/// A person, their counter and a document, all called `id`.
async fn populate(directory: &Arc<dyn Directory>, id: &'static str) {
    change(directory, move |update| name(update, id, Some(id))).await;
    directory.count_accesses(&[(who(id), 3)], day(1)).await.unwrap();
    directory.put_document(id, Some(id.as_bytes())).await.unwrap();
}

async fn dumped(directory: &Arc<dyn Directory>) -> Vec<u8> {
    dump(&**directory, Vec::new()).await.unwrap()
}

//! An update on PostgreSQL: changes are copied to a temporary table, and applied at the commit.

use std::collections::BTreeSet;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio_postgres::binary_copy::BinaryCopyInWriter;
use tokio_postgres::types::Type;

use super::connect::{Connection, entry, failed, within};
use super::schema::{Lock, OR_OVERWRITE, keys_query, name_of, range_query};
use crate::store::Result;
use crate::store::directory::records::{Key, Table};
use crate::store::directory::transaction::{Entry, Scan, Transaction};

const PAGE: usize = 1000;
const BATCH_BYTES: usize = 2 << 20;
const STEP_TIMEOUT: Duration = Duration::from_secs(120);
const COMMIT_TIMEOUT: Duration = Duration::from_secs(3600);

/// A transaction that collects its changes in a temporary table.
pub struct Staged {
    session: Session,
    batch: Vec<(Table, Key, Vec<u8>)>,
    batch_bytes: usize,
    changed: BTreeSet<Table>,
}

#[derive(Clone)]
struct Session {
    connection: Arc<Connection>,
    runtime: Handle,
}

impl Staged {
    pub async fn begin(connection: Connection) -> Result<Self> {
        Lock::Updating.begin(&connection.client).await?;
        let sql =
            "CREATE TEMPORARY TABLE changes (tag smallint, key bytea, value bytea) ON COMMIT DROP";
        within(STEP_TIMEOUT, async { connection.client.batch_execute(sql).await.map_err(failed) })
            .await?;
        let session = Session { connection: Arc::new(connection), runtime: Handle::current() };
        Ok(Self { session, batch: Vec::new(), batch_bytes: 0, changed: BTreeSet::new() })
    }

    /// Applies the changes that have been collected for some tables, inside the transaction.
    fn apply(&mut self, wanted: impl Fn(Table) -> bool) -> Result<()> {
        let tables: Vec<_> = self.changed.extract_if(.., |table| wanted(*table)).collect();
        if tables.is_empty() {
            return Ok(());
        }
        self.send_batch()?;
        let client = &self.session.connection.client;
        self.session.wait(COMMIT_TIMEOUT, async {
            let analyse = "SET LOCAL enable_seqscan = on; ANALYZE changes";
            client.batch_execute(analyse).await.map_err(failed)?;
            for table in tables {
                if table.is_live() {
                    Lock::Counting.take(client).await?;
                }
                let (name, tag) = (name_of(table), table as i16);
                let sql = format!(
                    "DELETE FROM {name} WHERE key IN (SELECT key FROM changes WHERE tag = {tag} AND value = '');
                     INSERT INTO {name} SELECT key, value FROM changes WHERE tag = {tag} AND value <> '' {OR_OVERWRITE}"
                );
                client.batch_execute(&sql).await.map_err(failed)?;
            }
            client.batch_execute("SET LOCAL enable_seqscan = off").await.map_err(failed)
        })
    }

    fn send_batch(&mut self) -> Result<()> {
        self.batch_bytes = 0;
        let (client, batch) = (&self.session.connection.client, std::mem::take(&mut self.batch));
        let copy = async {
            let sink = client.copy_in("COPY changes FROM STDIN (FORMAT binary)").await?;
            let mut rows =
                pin!(BinaryCopyInWriter::new(sink, &[Type::INT2, Type::BYTEA, Type::BYTEA]));
            for (table, key, value) in &batch {
                rows.as_mut().write(&[&(*table as i16), &key.as_bytes(), value]).await?;
            }
            rows.finish().await
        };
        self.session.wait(STEP_TIMEOUT, async { copy.await.map(drop).map_err(failed) })
    }
}

impl Transaction for Staged {
    fn scan(&self, table: Table, prefix: &Key) -> Scan {
        let (session, end) = (self.session.clone(), prefix.past_extensions());
        let mut next = Some(prefix.as_bytes().to_vec());
        let pages = std::iter::from_fn(move || {
            Some(match session.page(table, &next.take()?, &end) {
                Ok(page) => {
                    next = page.get(PAGE - 1).map(|(last, _)| last.past_extensions());
                    page.into_iter().map(Ok).collect()
                }
                Err(error) => vec![Err(error)],
            })
        });
        Box::new(pages.flatten())
    }

    fn read_many(&self, table: Table, keys: &[Key]) -> Result<Vec<Entry>> {
        let (sql, keys) = (keys_query(table), Vec::from_iter(keys.iter().map(Key::as_bytes)));
        self.session.wait(STEP_TIMEOUT, async {
            let rows = self.session.connection.client.query(&sql, &[&keys]).await;
            rows.map_err(failed)?.iter().map(entry).collect()
        })
    }

    fn freeze(&mut self) -> Result<()> {
        self.session.execute("ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY")
    }

    fn lock_licences(&mut self) -> Result<()> {
        // Counters wait until the commit, because their lock stops the counting of accesses.
        self.apply(|table| !table.is_live())?;
        self.session.wait(STEP_TIMEOUT, Lock::Licences.take(&self.session.connection.client))
    }

    fn write(&mut self, table: Table, key: &Key, value: &[u8]) -> Result<()> {
        self.changed.insert(table);
        self.batch_bytes += key.as_bytes().len() + value.len();
        self.batch.push((table, key.clone(), value.to_vec()));
        if self.batch_bytes >= BATCH_BYTES { self.send_batch() } else { Ok(()) }
    }

    fn commit(mut self: Box<Self>) -> Result<()> {
        self.lock_licences()?;
        self.apply(|_| true)?;
        self.session.execute("UPDATE portique_revision SET revision = revision + 1; COMMIT")
    }
}

impl Session {
    fn execute(&self, sql: &str) -> Result<()> {
        self.wait(COMMIT_TIMEOUT, async {
            self.connection.client.batch_execute(sql).await.map_err(failed)
        })
    }

    fn page(&self, table: Table, start: &[u8], end: &[u8]) -> Result<Vec<Entry>> {
        let sql = format!("{} LIMIT {PAGE}", range_query(table));
        self.wait(STEP_TIMEOUT, async {
            let rows = self.connection.client.query(&sql, &[&start, &end]).await.map_err(failed)?;
            rows.iter().map(entry).collect()
        })
    }

    fn wait<T>(&self, limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.runtime.block_on(within(limit, work))
    }
}

//! The PostgreSQL back end, shared by any number of nodes.
//!
//! Reads are pipelined over a few connections. Writes have their own, so that waiting for a lock
//! holds up no sign-on. A connection that fails is dropped, and the next call makes another.

mod connect;
mod licence_lock;
mod schema;
mod transaction;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use chrono::NaiveDate;
use futures_util::future::try_join_all;
use tokio::sync::Mutex;
use tokio_postgres::types::ToSql;
use tokio_postgres::{Client, Row, Statement};

use self::connect::{Connection, Server, WRITE_TIMEOUT, entry, failed, within};
use self::licence_lock::Locked;
use self::schema::{Lock, OR_OVERWRITE, keys_query, name_of, range_query};
use self::transaction::Staged;
use super::Update;
use super::backend::{Accesses, Backend, LicenceLock, unavailable};
use super::records::{Counter, Key, Table};
use super::transaction::Entry;
use crate::store::Result;

const READERS: usize = 4;
const READ_TIMEOUT: Duration = Duration::from_secs(3);
/// The most keys that one query reads, so that it holds up the sign-ons behind it for little time.
const KEYS_PER_QUERY: usize = 1000;

/// The directory's back end on PostgreSQL.
pub struct Postgres {
    server: Server,
    scratch: PathBuf,
    readers: [Mutex<Option<Arc<Reader>>>; READERS],
    turn: AtomicUsize,
    writer: Mutex<Option<Connection>>,
    licence_writer: Arc<Mutex<Option<Connection>>>,
}

struct Reader {
    connection: Connection,
    /// These two have a statement for each of [`Table::ALL`].
    ranges: Vec<Statement>,
    keys: Vec<Statement>,
    revision: Statement,
}

impl Postgres {
    pub async fn open(url: &str, authority: Option<&Path>, scratch: PathBuf) -> Result<Self> {
        let server = Server::new(url, authority)?;
        let connection = server.connect().await?;
        within(WRITE_TIMEOUT, schema::migrate(&connection.client)).await?;
        let writer = Mutex::new(Some(connection));
        let (readers, turn, licence_writer) = Default::default();
        Ok(Self { server, scratch, readers, turn, writer, licence_writer })
    }

    async fn query(
        &self,
        statement: impl Fn(&Reader) -> Option<&Statement>,
        parameters: &[&(dyn ToSql + Sync)],
    ) -> Result<Vec<Row>> {
        let missing = || unavailable("PostgreSQL: no connection is ready");
        let turn = self.turn.fetch_add(1, Ordering::Relaxed) % READERS;
        let slot = self.readers.get(turn).ok_or_else(missing)?;
        let rows = within(READ_TIMEOUT, async {
            let reader = self.reader(slot).await?;
            let statement = statement(&reader).ok_or_else(missing)?;
            reader.connection.client.query(statement, parameters).await.map_err(failed)
        });
        // A slot that is locked is being replaced already.
        rows.await.inspect_err(|_| drop(slot.try_lock().map(|mut slot| slot.take())))
    }

    async fn reader(&self, slot: &Mutex<Option<Arc<Reader>>>) -> Result<Arc<Reader>> {
        let mut slot = slot.lock().await;
        if let Some(reader) = slot.as_ref().filter(|reader| !reader.connection.client.is_closed()) {
            return Ok(reader.clone());
        }
        // Boxed, or every read would carry the state of a connection's set-up.
        let connection = Box::pin(self.server.connect()).await?;
        let client = &connection.client;
        let ranges = for_each_table(client, range_query).await?;
        let keys = for_each_table(client, keys_query).await?;
        let revision =
            client.prepare("SELECT revision FROM portique_revision").await.map_err(failed)?;
        Ok(slot.insert(Arc::new(Reader { connection, ranges, keys, revision })).clone())
    }

    /// The connection is put back only after a success, so never inside a transaction.
    async fn write(&self, write: Write) -> Result<()> {
        within(WRITE_TIMEOUT, async {
            let mut slot = self.writer.lock().await;
            let connection = self.server.reuse(slot.take()).await?;
            match write {
                Write::Count(accesses, day) => count(&connection.client, &accesses, day).await?,
                Write::Document(key, value) => document(&connection.client, &key, value).await?,
            }
            *slot = Some(connection);
            Ok(())
        })
        .await
    }
}

enum Write {
    Count(Vec<Accesses>, NaiveDate),
    Document(Key, Option<Vec<u8>>),
}

#[async_trait]
impl Backend for Postgres {
    async fn read(&self, table: Table, prefix: &Key) -> Result<Vec<Entry>> {
        let (start, end) = (prefix.as_bytes(), prefix.past_extensions());
        let rows = self.query(|reader| reader.ranges.get(table as usize), &[&start, &end]).await?;
        rows.iter().map(entry).collect()
    }

    async fn read_many(&self, table: Table, keys: Vec<Key>) -> Result<Vec<Entry>> {
        let mut rows = Vec::new();
        for keys in keys.chunks(KEYS_PER_QUERY) {
            let keys: Vec<_> = keys.iter().map(Key::as_bytes).collect();
            rows.extend(self.query(|reader| reader.keys.get(table as usize), &[&keys]).await?);
        }
        rows.iter().map(entry).collect()
    }

    async fn is_empty(&self, table: Table) -> Result<bool> {
        let sql = format!("SELECT FROM {} LIMIT 1", name_of(table));
        let connection = self.server.connect().await?;
        let rows = async { connection.client.query(&sql, &[]).await.map_err(failed) };
        Ok(within(READ_TIMEOUT, rows).await?.is_empty())
    }

    async fn revision(&self) -> Result<u64> {
        let rows = self.query(|reader| Some(&reader.revision), &[]).await?;
        let row =
            rows.first().ok_or_else(|| unavailable("PostgreSQL: portique_revision is empty"))?;
        row.try_get(0).map(i64::unsigned_abs).map_err(failed)
    }

    async fn count(&self, accesses: Vec<Accesses>, day: NaiveDate) -> Result<()> {
        self.write(Write::Count(accesses, day)).await
    }

    async fn write_document(&self, key: Key, value: Option<Vec<u8>>) -> Result<()> {
        self.write(Write::Document(key, value)).await
    }

    async fn begin(&self) -> Result<Update> {
        Ok(Update::new(Staged::begin(self.server.connect().await?).await?, &self.scratch))
    }

    async fn lock_licences(&self) -> Result<Box<dyn LicenceLock>> {
        Ok(Box::new(Locked::begin(&self.server, self.licence_writer.clone()).await?))
    }
}

async fn for_each_table(client: &Client, query: fn(Table) -> String) -> Result<Vec<Statement>> {
    let queries = Table::ALL.map(query);
    try_join_all(queries.iter().map(|sql| client.prepare(sql))).await.map_err(failed)
}

async fn count(client: &Client, accesses: &[Accesses], day: NaiveDate) -> Result<()> {
    Lock::Counting.begin(client).await?;
    let people: Vec<_> = accesses.iter().map(|each| each.person.as_bytes()).collect();
    let sql = "SELECT key, ''::bytea FROM portique_people WHERE key = ANY($1)";
    let rows = client.query(sql, &[&people]).await.map_err(failed)?;
    let known = rows.iter().map(|row| Ok(entry(row)?.0)).collect::<Result<BTreeSet<_>>>()?;
    let accesses: Vec<_> = accesses.iter().filter(|each| known.contains(&each.person)).collect();

    let keys: Vec<_> = accesses.iter().map(|each| each.counter.as_bytes()).collect();
    let sql = "SELECT key, value FROM portique_counters WHERE key = ANY($1)";
    let rows = client.query(sql, &[&keys]).await.map_err(failed)?;
    let stored = rows.iter().map(entry).collect::<Result<BTreeMap<_, _>>>()?;
    let add = |each: &&Accesses| {
        Counter::add(stored.get(&each.counter).map(Vec::as_slice), each.count, day)
    };
    let values = accesses.iter().map(add).collect::<Result<Vec<_>>>()?;

    let sql = format!(
        "INSERT INTO portique_counters SELECT * FROM unnest($1::bytea[], $2::bytea[]) {OR_OVERWRITE}"
    );
    client.execute(&sql, &[&keys, &values]).await.map_err(failed)?;
    client.batch_execute("COMMIT").await.map_err(failed)
}

async fn document(client: &Client, key: &Key, value: Option<Vec<u8>>) -> Result<()> {
    let key = key.as_bytes();
    let done = match value {
        Some(value) => {
            let sql = format!("INSERT INTO portique_documents VALUES ($1, $2) {OR_OVERWRITE}");
            client.execute(&sql, &[&key, &value]).await
        }
        None => client.execute("DELETE FROM portique_documents WHERE key = $1", &[&key]).await,
    };
    done.map(drop).map_err(failed)
}

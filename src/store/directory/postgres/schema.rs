//! The tables and their migrations, and the locks that nodes share.

use tokio_postgres::Client;

use super::connect::failed;
use crate::store::Result;
use crate::store::directory::records::{Table, later_version};

/// The schema's version is the number of these that have run. Append; never edit.
const MIGRATIONS: [&str; 2] = [
    "
    CREATE TABLE portique_revision (revision bigint NOT NULL);
    INSERT INTO portique_revision VALUES (0);
    CREATE TABLE portique_exports (key bytea PRIMARY KEY, value bytea NOT NULL);
    CREATE TABLE portique_schools (LIKE portique_exports INCLUDING ALL);
    CREATE TABLE portique_places (LIKE portique_exports INCLUDING ALL);
    CREATE TABLE portique_people (LIKE portique_exports INCLUDING ALL);
    CREATE TABLE portique_subscriptions (LIKE portique_exports INCLUDING ALL);
    CREATE TABLE portique_licences (LIKE portique_exports INCLUDING ALL);
    CREATE TABLE portique_assignments (LIKE portique_exports INCLUDING ALL);
    CREATE TABLE portique_mefs (LIKE portique_exports INCLUDING ALL);
    CREATE TABLE portique_levels (LIKE portique_exports INCLUDING ALL);
    CREATE TABLE portique_documents (LIKE portique_exports INCLUDING ALL);
    CREATE TABLE portique_counters (LIKE portique_exports INCLUDING ALL) WITH (fillfactor = 80);
",
    "
    CREATE TABLE portique_allocations (LIKE portique_exports INCLUDING ALL);
    CREATE TABLE portique_sales (LIKE portique_exports INCLUDING ALL);
    CREATE TABLE portique_deleted (LIKE portique_exports INCLUDING ALL);
    CREATE TABLE portique_superseded (LIKE portique_exports INCLUDING ALL);
",
];

/// Advisory locks, held to the end of a transaction.
#[derive(Clone, Copy)]
pub enum Lock {
    Migrating = 1,
    Updating = 2,
    /// Held from finding a person to counting them, and while counters are erased.
    Counting = 3,
    /// Held while subscriptions or assignments change, and while an update commits.
    Licences = 4,
}

impl Lock {
    /// Waits for this lock within the current transaction.
    pub async fn take(self, client: &Client) -> Result<()> {
        const OURS: i32 = i32::from_be_bytes(*b"PRTQ");
        let sql = format!("SELECT pg_advisory_xact_lock({OURS}, {})", self as i32);
        client.batch_execute(&sql).await.map_err(failed)
    }

    /// Opens a transaction that holds this lock.
    pub async fn begin(self, client: &Client) -> Result<()> {
        client.batch_execute("BEGIN").await.map_err(failed)?;
        self.take(client).await
    }
}

/// The SQL name of a table.
pub fn name_of(table: Table) -> String {
    format!("portique_{}", table.name())
}

/// Ends an `INSERT` so that it overwrites.
pub const OR_OVERWRITE: &str = "ON CONFLICT (key) DO UPDATE SET value = excluded.value";

/// Brings the schema up to date. If two nodes start at once, the second waits and then finds
/// nothing to do.
pub async fn migrate(client: &Client) -> Result<()> {
    Lock::Migrating.begin(client).await?;
    let create = "CREATE TABLE IF NOT EXISTS portique_migrations (version integer PRIMARY KEY)";
    client.batch_execute(create).await.map_err(failed)?;
    let latest = "SELECT coalesce(max(version), 0) FROM portique_migrations";
    let found: i32 =
        client.query_one(latest, &[]).await.and_then(|row| row.try_get(0)).map_err(failed)?;
    let (found, known) = (found.unsigned_abs(), MIGRATIONS.len() as u32);
    if found > known {
        return Err(later_version("the PostgreSQL schema", found, known));
    }
    for (version, sql) in (1u32..).zip(MIGRATIONS).filter(|(version, _)| *version > found) {
        let sql = format!("{sql} INSERT INTO portique_migrations VALUES ({version})");
        client.batch_execute(&sql).await.map_err(failed)?;
    }
    client.batch_execute("COMMIT").await.map_err(failed)
}

/// The query that reads a range of keys, in order.
pub fn range_query(table: Table) -> String {
    format!("SELECT key, value FROM {} WHERE key >= $1 AND key < $2 ORDER BY key", name_of(table))
}

/// The query that reads the entries of an array of keys.
pub fn keys_query(table: Table) -> String {
    format!("SELECT key, value FROM {} WHERE key = ANY($1)", name_of(table))
}

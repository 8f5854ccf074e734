//! A single change of licences on PostgreSQL: one short transaction under an advisory lock.

use std::sync::Arc;

use async_trait::async_trait;
use tokio::runtime::Handle;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio_postgres::Client;

use super::connect::{Connection, Server, WRITE_TIMEOUT, failed, within};
use super::schema::{Lock, OR_OVERWRITE, name_of};
use crate::store::Result;
use crate::store::directory::backend::{LicenceLock, unavailable};
use crate::store::directory::records::Table;
use crate::store::directory::transaction::Writes;

/// An open transaction that holds [`Lock::Licences`].
pub struct Locked(Option<Open>);

/// The connection goes back to its slot only after its transaction has ended.
struct Open {
    connection: Connection,
    slot: OwnedMutexGuard<Option<Connection>>,
}

impl Locked {
    pub async fn begin(server: &Server, slot: Arc<Mutex<Option<Connection>>>) -> Result<Self> {
        within(WRITE_TIMEOUT, async {
            let mut slot = slot.lock_owned().await;
            let connection = server.reuse(slot.take()).await?;
            Lock::Licences.begin(&connection.client).await?;
            Ok(Self(Some(Open { connection, slot })))
        })
        .await
    }
}

#[async_trait]
impl LicenceLock for Locked {
    async fn commit(mut self: Box<Self>, writes: Writes) -> Result<()> {
        let open = self.0.take().ok_or_else(|| unavailable("PostgreSQL: the change has ended"))?;
        within(WRITE_TIMEOUT, async {
            for table in Table::ALL {
                write(&open.connection.client, table, &writes).await?;
            }
            open.end("COMMIT").await
        })
        .await
    }
}

impl Drop for Locked {
    fn drop(&mut self) {
        // Closing the connection would roll back too, but each refused change would cost a new one.
        if let (Some(open), Ok(runtime)) = (self.0.take(), Handle::try_current()) {
            runtime.spawn(within(WRITE_TIMEOUT, open.end("ROLLBACK")));
        }
    }
}

impl Open {
    async fn end(mut self, command: &'static str) -> Result<()> {
        self.connection.client.batch_execute(command).await.map_err(failed)?;
        *self.slot = Some(self.connection);
        Ok(())
    }
}

async fn write(client: &Client, table: Table, writes: &Writes) -> Result<()> {
    let (mut keys, mut values) = (Vec::new(), Vec::new());
    for ((_, key), value) in writes.iter().filter(|((of, _), _)| *of == table) {
        keys.push(key.as_bytes());
        values.push(value.as_slice());
    }
    if keys.is_empty() {
        return Ok(());
    }
    let name = name_of(table);
    let sql = format!(
        "WITH changes AS (SELECT * FROM unnest($1::bytea[], $2::bytea[]) AS given (key, value)),
         deleted AS (DELETE FROM {name} WHERE key = ANY(ARRAY(SELECT key FROM changes WHERE value = '')))
         INSERT INTO {name} SELECT key, value FROM changes WHERE value <> '' {OR_OVERWRITE}"
    );
    client.execute(&sql, &[&keys, &values]).await.map(drop).map_err(failed)
}

//! One connection. Its caller's thread drives it, so a statement costs no switch of threads.

use std::collections::HashMap;
use std::future::poll_fn;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::time::timeout;
use tokio_postgres::types::ToSql;
use tokio_postgres::{AsyncMessage, Client, Row, Statement};

use super::Address;

pub type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];

/// The queue is tiny or huge by turns, so the planner's statistics on it are always wrong.
const SETTINGS: &str = "SET search_path = pinfold; SET jit = off; SET enable_seqscan = off;
    SET plan_cache_mode = force_generic_plan; SET default_transaction_isolation = 'read committed'";
const TIME_TO_GREET: Duration = Duration::from_secs(30);

pub struct Connection {
    client: Client,
    statements: HashMap<&'static str, Statement>,
    notifications: UnboundedReceiver<String>,
    runtime: Runtime,
}

impl Connection {
    pub fn open(address: &Address) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let (sender, notifications) = unbounded_channel();
        let greet = async {
            let (client, mut connection) = address.config.connect(address.tls.clone()).await?;
            tokio::spawn(async move {
                while let Some(Ok(message)) = poll_fn(|task| connection.poll_message(task)).await {
                    if let AsyncMessage::Notification(notification) = message {
                        let _ = sender.send(notification.payload().to_owned());
                    }
                }
            });
            client.batch_execute(SETTINGS).await?;
            anyhow::Ok(client)
        };
        let client = runtime.block_on(async { timeout(TIME_TO_GREET, greet).await });
        Ok(Self {
            client: client.context("it does not answer")??,
            statements: HashMap::new(),
            notifications,
            runtime,
        })
    }

    pub fn query(&mut self, sql: &'static str, parameters: Parameters<'_>) -> Result<Vec<Row>> {
        self.runtime.block_on(async {
            if !self.statements.contains_key(sql) {
                self.statements.insert(sql, self.client.prepare(sql).await?);
            }
            Ok(self.client.query(&self.statements[sql], parameters).await?)
        })
    }

    /// The statements are one message and one transaction.
    pub fn script(&mut self, sql: &str) -> Result<()> {
        Ok(self.runtime.block_on(self.client.batch_execute(sql))?)
    }

    /// Nothing once the connection is lost.
    pub fn next_notification(&mut self) -> Option<String> {
        self.runtime.block_on(self.notifications.recv())
    }
}

/// Whether the same statement may well succeed later.
pub fn is_passing(error: &anyhow::Error) -> bool {
    let Some(error) = error.downcast_ref::<tokio_postgres::Error>() else {
        return false;
    };
    match error.code().map(|state| state.code()) {
        // A lost connection, a deadlock, a shutdown, no free connection, or a standby.
        Some(code) => ["08", "40", "57P", "53300", "25006"]
            .iter()
            .any(|class| code.starts_with(class)),
        None => {
            let source = std::error::Error::source(error);
            error.is_closed() || source.is_some_and(|source| source.is::<std::io::Error>())
        }
    }
}

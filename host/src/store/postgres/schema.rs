//! Brings the schema `pinfold` to this release's version, which its table `version` holds.

use anyhow::{Result, ensure};

use super::connection::Connection;

/// Each step leads from the version at its position to the next. Released steps never change.
/// Times in `bigint` are microseconds since 1970. `recipe`, `body`, `pause` and `report` are JSON.
const STEPS: [&str; 1] = [r#"
    CREATE FUNCTION moment() RETURNS bigint LANGUAGE sql
        AS 'SELECT (extract(epoch FROM clock_timestamp()) * 1000000)::bigint';
    CREATE TABLE runs (
        id text COLLATE "C" PRIMARY KEY, status text NOT NULL, event text NOT NULL, root bytea NOT NULL,
        started_at bigint NOT NULL, finished_at bigint, size bigint NOT NULL DEFAULT 0, recipe text,
        submission text NOT NULL, version bigint NOT NULL DEFAULT 0,
        leader text, term bigint NOT NULL DEFAULT 0, lease_until timestamptz NOT NULL
    ) WITH (fillfactor = 50);
    CREATE INDEX runs_by_start ON runs (started_at);
    CREATE INDEX runs_under_way ON runs (started_at) WHERE status = 'running';
    CREATE TABLE jobs (
        run text COLLATE "C" NOT NULL, position int NOT NULL, version bigint NOT NULL, name text NOT NULL,
        status text NOT NULL, awaits_approval int, body text NOT NULL,
        PRIMARY KEY (run, position)
    );
    CREATE TABLE events (
        run text COLLATE "C" NOT NULL, number int NOT NULL, body text NOT NULL, PRIMARY KEY (run, number)
    );
    CREATE TABLE revisions (
        run text COLLATE "C" NOT NULL, number int NOT NULL, body text NOT NULL, PRIMARY KEY (run, number)
    );
    CREATE TABLE requests (
        id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, run text COLLATE "C" NOT NULL,
        position int, is_answer boolean NOT NULL, token text NOT NULL UNIQUE, body text NOT NULL
    );
    CREATE INDEX requests_by_run ON requests (run);
    CREATE UNIQUE INDEX one_answer ON requests (run, position) WHERE is_answer;
    CREATE TABLE queue (
        run text COLLATE "C" NOT NULL, position int NOT NULL, attempt int NOT NULL,
        id bigint GENERATED ALWAYS AS IDENTITY UNIQUE, submission text NOT NULL,
        priority int NOT NULL, label text, has_effects boolean NOT NULL, body text NOT NULL,
        stage text NOT NULL DEFAULT 'ready', is_stopping boolean NOT NULL DEFAULT false,
        worker text, lease_until timestamptz, started_at bigint, finished_at bigint, pause text, report text,
        PRIMARY KEY (run, position, attempt)
    ) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);
    CREATE INDEX queue_ready ON queue (priority DESC, id) WHERE stage = 'ready';
    CREATE INDEX queue_taken ON queue (run) WHERE stage <> 'ready';
    CREATE TABLE tickets (
        run text COLLATE "C" NOT NULL, position int NOT NULL, id bigint GENERATED ALWAYS AS IDENTITY,
        name text COLLATE "C" NOT NULL, is_held boolean NOT NULL DEFAULT false, superseded_by text,
        PRIMARY KEY (run, position)
    );
    CREATE INDEX tickets_in_line ON tickets (name, id);
    CREATE UNIQUE INDEX one_holder ON tickets (name) WHERE is_held;
    CREATE TABLE logs (
        run text COLLATE "C" NOT NULL, position int NOT NULL, attempt int NOT NULL, start bigint NOT NULL,
        bytes bytea NOT NULL, PRIMARY KEY (run, position, attempt, start)
    );
    CREATE TABLE blobs (
        digest text COLLATE "C" NOT NULL, part int NOT NULL, size bigint NOT NULL, bytes bytea NOT NULL,
        PRIMARY KEY (digest, part)
    );
    CREATE TABLE holdings (
        run text COLLATE "C" NOT NULL, made_at timestamptz NOT NULL DEFAULT now(), digests text[] NOT NULL
    );
    CREATE INDEX holdings_by_run ON holdings (run);
    CREATE TABLE deliveries (
        key text COLLATE "C" PRIMARY KEY, id bigint GENERATED ALWAYS AS IDENTITY, run text COLLATE "C" NOT NULL,
        repository text NOT NULL, body text, server text, lease_until timestamptz NOT NULL DEFAULT '-infinity'
    );
    CREATE INDEX open_deliveries ON deliveries (run) WHERE body IS NOT NULL;
"#];

/// The first key of pinfold's advisory locks. The second is 0 for the schema, and 1 for blobs.
const LOCK: &str = "SELECT pg_advisory_xact_lock(1885957734, 0)";

pub fn migrate(connection: &mut Connection) -> Result<()> {
    let found = version(connection)?;
    for (from, step) in STEPS.iter().enumerate().skip(found) {
        // Whoever comes second finds the step taken.
        connection.script(&format!(
            "{LOCK};
             DO $step$ BEGIN
                 IF to_regnamespace('pinfold') IS NULL THEN CREATE SCHEMA pinfold; END IF;
                 CREATE TABLE IF NOT EXISTS pinfold.version AS SELECT 0 AS number;
                 IF (SELECT number FROM pinfold.version) = {from} THEN
                     {step}
                     UPDATE pinfold.version SET number = number + 1;
                 END IF;
             END $step$"
        ))?;
    }
    Ok(())
}

fn version(connection: &mut Connection) -> Result<usize> {
    let exists = connection.query("SELECT to_regclass('pinfold.version') IS NOT NULL", &[])?;
    if !exists[0].try_get::<_, bool>(0)? {
        return Ok(0);
    }
    let rows = connection.query("SELECT max(number) FROM version", &[])?;
    let version = rows[0].try_get::<_, i32>(0)? as usize;
    ensure!(
        version <= STEPS.len(),
        "it was written by a newer pinfold; upgrade to use it"
    );
    Ok(version)
}

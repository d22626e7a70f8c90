//! A real PostgreSQL server on loopback, with its own storage.

use std::net::TcpListener;
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use rustix::process::{Signal, geteuid};

use super::{Started, tools, wait_until};

pub const PASSWORD: &str = "open-sesame-4711";
/// The server refuses to run as root.
const NOBODY: u32 = 65534;

pub struct Postgres {
    pub url: String,
    pub port: u16,
    directory: tempfile::TempDir,
    settings: Vec<String>,
    server: Option<Started>,
}

impl Postgres {
    pub fn start() -> Self {
        let mut postgres = Self::prepared();
        postgres.launch();
        postgres
    }

    /// It takes only TLS. Also returns the certificate of its authority.
    pub fn start_with_tls() -> (Self, PathBuf) {
        let mut postgres = Self::prepared();
        let script = "set -e
            new='openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1'
            signed='-CA authority.crt -CAkey authority.key'
            $new -subj /CN=authority -keyout authority.key -out authority.crt
            $new -subj /CN=localhost -keyout data/server.key -out data/server.crt $signed -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE
            chmod 600 data/server.key
            echo 'hostssl all all 127.0.0.1/32 scram-sha-256' > data/pg_hba.conf";
        Started::new(postgres.command("sh".into()).args(["-c", script]))
            .finish()
            .exits(0);
        postgres.settings.push("--ssl=on".to_owned());
        postgres.launch();
        let authority = postgres.directory.path().join("authority.crt");
        (postgres, authority)
    }

    fn prepared() -> Self {
        let directory = tempfile::tempdir().unwrap();
        std::fs::write(directory.path().join("password"), PASSWORD).unwrap();
        if geteuid().is_root() {
            chown(directory.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let settings = [
            "--listen_addresses=127.0.0.1",
            "--unix_socket_directories=",
            "--fsync=off",
        ];
        let postgres = Self {
            url: String::new(),
            port: 0,
            settings: settings.map(String::from).into(),
            server: None,
            directory,
        };
        let mut create = postgres.command(tools::postgres_tool("initdb"));
        create.args([
            "--no-sync",
            "--encoding=UTF8",
            "--auth=scram-sha-256",
            "--username=pinfold",
            "--pwfile=password",
            "data",
        ]);
        Started::new(&mut create).finish().exits(0);
        postgres
    }

    fn command(&self, program: PathBuf) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.directory.path())
            .env("LC_ALL", "C");
        if geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    fn launch(&mut self) {
        let is_first = self.port == 0;
        wait_until("PostgreSQL has a port", || {
            if is_first {
                self.port = TcpListener::bind("127.0.0.1:0")
                    .unwrap()
                    .local_addr()
                    .unwrap()
                    .port();
            }
            let mut command = self.command(tools::postgres_tool("postgres"));
            let server = Started::new(
                command
                    .args(["-D", "data", "-p", &self.port.to_string()])
                    .args(&self.settings),
            );
            let has_said = |words: &str| server.stderr_so_far().contains(words);
            wait_until("PostgreSQL has started", || {
                has_said("ready to accept") || has_said("is shut down")
            });
            let is_ready = has_said("ready to accept");
            assert!(
                is_ready || has_said("already in use"),
                "{}",
                server.stderr_so_far()
            );
            self.server = is_ready.then_some(server);
            is_ready
        });
        self.url = format!(
            "postgres://pinfold:{PASSWORD}@127.0.0.1:{}/postgres",
            self.port
        );
    }

    /// With no checkpoint, and no word to its clients.
    fn crash(&mut self) {
        if let Some(server) = self.server.take() {
            server.signal(Signal::QUIT);
            server.finish();
        }
    }

    pub fn restart(&mut self) {
        self.crash();
        self.launch();
    }

    #[track_caller]
    pub fn query(&self, sql: &str) -> String {
        let mut psql = self.command(tools::postgres_tool("psql"));
        psql.args([
            "--no-psqlrc",
            "--tuples-only",
            "--no-align",
            "--command",
            sql,
            &self.url,
        ]);
        Started::new(&mut psql)
            .finish()
            .exits(0)
            .stdout
            .trim()
            .to_owned()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.crash();
    }
}

//! Reads a database's URL. No message quotes it, since it may hold a password.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};

use super::tls::Tls;

/// After this long without an answer from the other machine, a connection counts as lost.
const SILENCE: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Address {
    pub(super) config: Config,
    pub(super) tls: Tls,
}

impl Address {
    /// `password` counts if the URL has none.
    pub fn parse(url: &str, password: Option<&str>) -> Result<Self> {
        let url = url.trim();
        ensure!(
            url.starts_with("postgres://") || url.starts_with("postgresql://"),
            "--database takes a URL such as postgres://USER@HOST/DATABASE"
        );
        let (place, query) = url.split_once('?').unwrap_or((url, ""));
        let (mut mode, mut authority, mut others) = (None, None, Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some(("sslmode", value)) => mode = Some(ssl_mode(value)?),
                Some(("sslrootcert", "system")) => {}
                Some(("sslrootcert", path)) => {
                    authority = Some(PathBuf::from(&*percent_decode_str(path).decode_utf8()?));
                }
                _ => others.push(pair),
            }
        }
        let mut config: Config = format!("{place}?{}", others.join("&"))
            .parse()
            .context("cannot read the database's URL")?;
        ensure!(
            !config.get_hosts().is_empty(),
            "the database's URL names no host; for a socket, add ?host=DIRECTORY"
        );
        let is_near = config.get_hosts().iter().all(is_this_machine)
            && config.get_hostaddrs().iter().all(IpAddr::is_loopback);
        let mode = mode.unwrap_or(match is_near && authority.is_none() {
            true => SslMode::Disable,
            false => SslMode::Require,
        });
        if let Some(password) = password.filter(|_| config.get_password().is_none()) {
            config.password(password);
        }
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(SILENCE);
        }
        if config.get_application_name().is_none() {
            config.application_name("pinfold");
        }
        config
            .ssl_mode(mode)
            .keepalives_idle(SILENCE / 2)
            .keepalives_interval(SILENCE / 10)
            .tcp_user_timeout(SILENCE);
        Ok(Self {
            tls: Tls::trusting(authority.as_deref(), mode != SslMode::Disable)?,
            config,
        })
    }
}

/// A certificate is always checked, so the three modes that insist on TLS are one.
fn ssl_mode(value: &str) -> Result<SslMode> {
    Ok(match value {
        "disable" => SslMode::Disable,
        "prefer" => SslMode::Prefer,
        "require" | "verify-ca" | "verify-full" => SslMode::Require,
        _ => bail!("sslmode must be disable, prefer, require, verify-ca or verify-full"),
    })
}

fn is_this_machine(host: &Host) -> bool {
    match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
        }
        Host::Unix(_) => true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_this_machine_is_reached_without_tls_unasked() {
        for (url, mode) in [
            ("postgres://u@localhost/d", SslMode::Disable),
            ("postgresql://u@[::1]:5433/d", SslMode::Disable),
            ("postgres://u@/d?host=/run/postgresql", SslMode::Disable),
            ("postgres://u@db.example.org/d", SslMode::Require),
            ("postgres://u@localhost,db.example.org/d", SslMode::Require),
            (
                "postgres://localhost/d?hostaddr=192.0.2.1",
                SslMode::Require,
            ),
            (
                "postgres://db.example.org/d?sslmode=disable",
                SslMode::Disable,
            ),
        ] {
            let address = Address::parse(url, None).unwrap();
            assert_eq!(address.config.get_ssl_mode(), mode, "{url}");
        }
    }
}

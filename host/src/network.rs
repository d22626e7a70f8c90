//! Which hosts and addresses a job may reach. Pure rules, shared by every enforcer.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Network {
    Closed,
    Hosts(Vec<HostPattern>),
    Open,
}

/// One entry of `allow.net`: `host`, `*.domain` or an address, with an optional port.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct HostPattern {
    host: Host,
    port: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Host {
    Name(String),
    /// Any name that has this ending, which starts with its dot.
    Below(String),
    Address(IpAddr),
}

impl Network {
    /// Whether `host`, a name or an address as text, may be asked for on `port`.
    pub fn admits_name(&self, host: &str, port: u16) -> bool {
        self.any(|pattern| pattern.has_host(host) && pattern.has_port(port))
    }

    /// Whether `host` is granted on some port. A look-up itself carries data out.
    pub fn admits_look_up(&self, host: &str) -> bool {
        self.any(|pattern| pattern.has_host(host))
    }

    /// Whether the job may connect to `address`, which `host` resolved to. Whoever owns a name
    /// decides where it points, so a private address must be granted in its own right.
    pub fn admits_address(&self, host: &str, address: SocketAddr) -> bool {
        let (ip, port) = (address.ip().to_canonical(), address.port());
        let names_this_machine = ip.is_loopback() && normal_name(host) == "localhost";
        self.admits_name(host, port)
            && (is_public(ip) || names_this_machine || self.admits_name(&ip.to_string(), port))
    }

    fn any(&self, test: impl Fn(&HostPattern) -> bool) -> bool {
        match self {
            Self::Closed => false,
            Self::Hosts(patterns) => patterns.iter().any(test),
            Self::Open => true,
        }
    }
}

crate::units::stored_as_text!(HostPattern);

impl HostPattern {
    /// Whether `other` admits nothing more.
    pub fn covers(&self, other: &Self) -> bool {
        let has_hosts = match (&self.host, &other.host) {
            (Host::Below(ending), Host::Name(name) | Host::Below(name)) => name.ends_with(ending),
            (own, other) => own == other,
        };
        has_hosts && (self.port.is_none() || self.port == other.port)
    }

    fn has_port(&self, port: u16) -> bool {
        self.port.is_none_or(|granted| granted == port)
    }

    fn has_host(&self, host: &str) -> bool {
        let name = normal_name(host);
        match (&self.host, address_in(host)) {
            (Host::Address(granted), Some(address)) => *granted == address,
            (Host::Name(granted), None) => *granted == name,
            (Host::Below(ending), None) => is_name(&name) && name.ends_with(ending),
            _ => false,
        }
    }
}

fn normal_name(host: &str) -> String {
    host.strip_suffix('.').unwrap_or(host).to_ascii_lowercase()
}

fn address_in(host: &str) -> Option<IpAddr> {
    let bare = host
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    let address: IpAddr = bare.unwrap_or(host).parse().ok()?;
    Some(address.to_canonical())
}

/// Resolvers read `0x7f.1` and `2130706433` as addresses, so a name's last label starts with a letter.
fn is_name(name: &str) -> bool {
    let is_label = |label: &str| {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
        (1..=63).contains(&label.len()) && label.bytes().all(is_plain)
    };
    let last = name.rsplit('.').next().unwrap_or(name);
    name.split('.').all(is_label) && last.starts_with(|first: char| first.is_ascii_alphabetic())
}

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => is_public_v4(address),
        IpAddr::V6(address) => is_public_v6(address),
    }
}

fn is_public_v4(address: Ipv4Addr) -> bool {
    let is_reserved = matches!(
        address.octets(),
        [0 | 224.., ..] | [100, 64..=127, ..] | [192, 0, 0, _] | [198, 18 | 19, ..]
    );
    !(is_reserved || address.is_private() || address.is_loopback() || address.is_link_local())
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    let embedded = |high: u16, low: u16| Ipv4Addr::from(u32::from(high) << 16 | u32::from(low));
    match address.segments() {
        // NAT64 and 6to4 lead to the IPv4 address that they carry.
        [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
            is_public_v4(embedded(high, low))
        }
        // Teredo tunnels.
        [0x2001, 0, ..] => false,
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

impl FromStr for HostPattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let expected = || {
            "write a host with an optional port, such as \"example.org:443\" or \"*.example.org\""
                .to_owned()
        };
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if address_in(text).is_none() => {
                let port = port.parse().ok().filter(|port| *port != 0);
                (host, Some(port.ok_or_else(expected)?))
            }
            _ => (text, None),
        };
        let name = normal_name(host);
        let host = match (address_in(host), name.strip_prefix("*.")) {
            (Some(address), _) => Host::Address(address),
            (None, Some(domain)) if is_name(domain) => Host::Below(format!(".{domain}")),
            (None, None) if is_name(&name) => Host::Name(name),
            _ => return Err(expected()),
        };
        Ok(Self { host, port })
    }
}

impl fmt::Display for HostPattern {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.host {
            Host::Name(name) => write!(formatter, "{name}"),
            Host::Below(ending) => write!(formatter, "*{ending}"),
            Host::Address(IpAddr::V4(address)) => write!(formatter, "{address}"),
            Host::Address(IpAddr::V6(address)) => write!(formatter, "[{address}]"),
        }?;
        self.port
            .map_or(Ok(()), |port| write!(formatter, ":{port}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn granting(patterns: &[&str]) -> Network {
        Network::Hosts(patterns.iter().map(|text| text.parse().unwrap()).collect())
    }

    #[test]
    fn a_grant_covers_its_host_and_port_only() {
        let network = granting(&["example.org:443", "*.example.net", "[::1]:80"]);
        for (host, port) in [("Example.ORG.", 443), ("a.b.example.net", 1), ("[::1]", 80)] {
            assert!(network.admits_name(host, port), "{host}:{port}");
        }
        for (host, port) in [
            ("example.org", 80),
            ("www.example.org", 443),
            ("example.net", 443),
            ("badexample.net", 443),
            ("evil.test/.example.net", 443),
            ("::1", 81),
        ] {
            assert!(!network.admits_name(host, port), "{host}:{port}");
        }
        assert!(!Network::Closed.admits_name("example.org", 443));
    }

    #[test]
    fn a_granted_name_cannot_lead_to_a_private_address() {
        let admits = |network: &Network, ip: &str| {
            network.admits_address("example.org", SocketAddr::new(ip.parse().unwrap(), 443))
        };
        let by_name = granting(&["example.org"]);
        for ip in ["203.0.113.7", "2001:db8::1", "64:ff9b::cb00:7107"] {
            assert!(admits(&by_name, ip), "{ip}");
        }
        for ip in [
            "127.0.0.1",
            "0.0.0.0",
            "10.1.2.3",
            "172.16.0.1",
            "192.168.1.1",
            "169.254.0.1",
            "100.64.0.1",
            "224.0.0.1",
            "::",
            "::1",
            "::ffff:10.0.0.1",
            "fd00::1",
            "fe80::1",
            "64:ff9b::a00:1",
            "2002:7f00:1::",
        ] {
            assert!(!admits(&by_name, ip), "{ip}");
        }
        assert!(admits(
            &granting(&["example.org", "10.1.2.3:443"]),
            "10.1.2.3"
        ));
        assert!(admits(&Network::Open, "10.1.2.3"));
    }

    #[test]
    fn a_pattern_covers_only_narrower_ones() {
        for (wide, narrow, is_covered) in [
            ("example.org", "example.org:443", true),
            ("example.org:443", "example.org", false),
            ("*.example.org", "*.a.example.org:80", true),
            ("*.example.org", "badexample.org", false),
            ("*.a.example.org", "*.example.org", false),
            ("example.org", "*.example.org", false),
        ] {
            let [wide, narrow] = [wide, narrow].map(|text| text.parse::<HostPattern>().unwrap());
            assert_eq!(wide.covers(&narrow), is_covered, "{wide} {narrow}");
        }
    }

    #[test]
    fn only_hosts_are_patterns() {
        for text in ["example.org:443", "*.example.org", "10.0.0.1", "[::1]:8080"] {
            assert_eq!(text.parse::<HostPattern>().unwrap().to_string(), text);
        }
        for text in [
            "",
            "*",
            "https://example.org",
            "a:0",
            "a:99999",
            "a b",
            "0x7f.1",
            "a.*",
        ] {
            assert!(text.parse::<HostPattern>().is_err(), "{text}");
        }
    }
}

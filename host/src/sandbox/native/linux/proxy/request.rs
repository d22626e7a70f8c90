//! The head of a request to the proxy: whom it is for, and what the server is to be sent.

/// The longest DNS name, with its final dot.
const LONGEST_HOST: usize = 254;

/// Headers meant for the proxy. `Host` is written anew, so that it names the host that was checked.
const NOT_FORWARDED: [&str; 5] = [
    "host",
    "connection",
    "keep-alive",
    "proxy-connection",
    "proxy-authorization",
];

#[derive(Debug, PartialEq)]
pub struct Request {
    /// An IPv6 address keeps its brackets.
    pub host: String,
    pub port: u16,
    pub style: Style,
}

#[derive(Debug, PartialEq)]
pub enum Style {
    Tunnel,
    Forward(Vec<u8>),
}

#[derive(Debug, PartialEq)]
pub struct Malformed;

impl Request {
    /// Gives the request and the length of its head, once all of that has come.
    pub fn parse(received: &[u8]) -> Result<Option<(Self, usize)>, Malformed> {
        let mut headers = [httparse::EMPTY_HEADER; 128];
        let mut head = httparse::Request::new(&mut headers);
        match head.parse(received).map_err(|_| Malformed)? {
            httparse::Status::Partial => Ok(None),
            httparse::Status::Complete(length) => {
                Ok(Some((Self::from_head(&head).ok_or(Malformed)?, length)))
            }
        }
    }

    fn from_head(head: &httparse::Request) -> Option<Self> {
        let (method, target, version) = (head.method?, head.path?, head.version?);
        if method == "CONNECT" {
            return Self::new(target, None, Style::Tunnel);
        }
        let rest = target.strip_prefix("http://")?;
        let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let path = path.strip_prefix('/').unwrap_or(path);
        let mut forwarded = format!(
            "{method} /{path} HTTP/1.{version}\r\nHost: {authority}\r\nConnection: close\r\n"
        )
        .into_bytes();
        for header in head.headers.iter() {
            if !NOT_FORWARDED.contains(&header.name.to_ascii_lowercase().as_str()) {
                forwarded.extend([header.name.as_bytes(), b": ", header.value, b"\r\n"].concat());
            }
        }
        forwarded.extend(b"\r\n");
        Self::new(authority, Some(80), Style::Forward(forwarded))
    }

    fn new(authority: &str, default_port: Option<u16>, style: Style) -> Option<Self> {
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !authority.ends_with(']') => (host, port.parse().ok()?),
            _ => (authority, default_port?),
        };
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:[]".contains(&byte);
        let is_host = (1..=LONGEST_HOST).contains(&host.len()) && host.bytes().all(is_plain);
        is_host.then(|| Self {
            host: host.to_owned(),
            port,
            style,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(line: &str) -> Result<Request, Malformed> {
        let head =
            format!("{line} HTTP/1.1\r\nHost: other.test\r\nProxy-Connection: a\r\nA: b\r\n\r\n");
        Request::parse(head.as_bytes()).map(|complete| complete.unwrap().0)
    }

    #[test]
    fn the_target_decides_the_host_and_its_header() {
        let request = parsed("GET http://a.test?q").unwrap();
        assert_eq!((request.host.as_str(), request.port), ("a.test", 80));
        let head = b"GET /?q HTTP/1.1\r\nHost: a.test\r\nConnection: close\r\nA: b\r\n\r\n";
        assert_eq!(request.style, Style::Forward(head.to_vec()));
        let request = parsed("CONNECT [::1]:443").unwrap();
        assert_eq!((request.host.as_str(), request.port), ("[::1]", 443));
    }

    #[test]
    fn an_unclear_target_is_refused() {
        for line in [
            "GET /",
            "GET ftp://a.test/",
            "GET http://a.test@b.test/",
            "GET http://a.test#.b.test/",
            "CONNECT a.test",
            "CONNECT a.test:99999",
            "CONNECT :443",
        ] {
            assert_eq!(parsed(line), Err(Malformed), "{line}");
        }
    }
}

//! A web server on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};

pub struct Server {
    pub port: u16,
    /// The head of each request that has come.
    pub requests: Receiver<String>,
}

/// Answers every request with this status and these headers, and the request's own body.
pub fn serve(answer: &str) -> Server {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let (sender, requests) = channel();
    let answer = answer.to_owned();
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            let (mut stream, mut head) = (BufReader::new(stream.unwrap()), String::new());
            while stream.read_line(&mut head).unwrap() > 2 {}
            let lowered = head.to_lowercase();
            let length = lowered
                .lines()
                .find_map(|line| line.strip_prefix("content-length: "));
            let length = length.map_or(0, |length| length.parse().unwrap());
            let mut body = vec![0; length];
            stream.read_exact(&mut body).unwrap();
            let _ = sender.send(head);
            let head = format!("HTTP/1.1 {answer}\r\nContent-Length: {length}\r\n\r\n");
            (stream
                .get_mut()
                .write_all(&[head.into_bytes(), body].concat()))
            .unwrap();
        }
    });
    Server { port, requests }
}

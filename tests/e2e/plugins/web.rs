//! A web server on loopback whose answers a test writes, byte for byte.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

pub struct Web {
    /// With its port.
    pub host: String,
    requests: Arc<Mutex<Vec<String>>>,
}

impl Web {
    /// `respond` gets the number of earlier requests, and this one with its head in lower case.
    pub fn start(respond: impl Fn(usize, &str, &mut TcpStream) + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let web = Self {
            host: listener.local_addr().unwrap().to_string(),
            requests: Arc::default(),
        };
        let requests = Arc::clone(&web.requests);
        std::thread::spawn(move || {
            for (number, stream) in listener.incoming().enumerate() {
                let mut stream = BufReader::new(stream.unwrap());
                let request = read_request(&mut stream);
                requests.lock().unwrap().push(request.clone());
                respond(number, &request, stream.get_mut());
            }
        });
        web
    }

    pub fn answering(answer: impl Fn(usize, &str) -> Vec<u8> + Send + 'static) -> Self {
        Self::start(move |number, request, stream| drop(stream.write_all(&answer(number, request))))
    }

    pub fn serving(body: &[u8]) -> Self {
        let answer = answer("200 OK", body);
        Self::answering(move |_, _| answer.clone())
    }

    pub fn requests(&self) -> Vec<String> {
        self.requests.lock().unwrap().clone()
    }
}

fn read_request(stream: &mut impl BufRead) -> String {
    let mut head = String::new();
    while stream.read_line(&mut head).unwrap() > 2 {}
    let head = head.to_lowercase();
    let length = head
        .lines()
        .find_map(|line| line.strip_prefix("content-length: "));
    let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
    stream.read_exact(&mut body).unwrap();
    head + &String::from_utf8_lossy(&body)
}

/// `head` is the status, and any headers.
pub fn answer(head: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    let length = body.as_ref().len();
    let head = format!("HTTP/1.1 {head}\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n");
    [head.as_bytes(), body.as_ref()].concat()
}

/// Holds the connection, and sends nothing more, until the other side gives up.
pub fn stall(stream: &mut TcpStream) {
    let _ = stream.read(&mut [0]);
}

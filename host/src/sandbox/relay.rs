//! Carries a native process's output to the job's.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;
use tokio_util::task::AbortOnDropHandle;

use super::{Output, Stream};

/// How long to read on after the shell has gone. A process that it left may hold the pipes for ever.
const DRAIN: Duration = Duration::from_millis(500);

pub struct Relays([AbortOnDropHandle<()>; 2]);

impl Relays {
    pub fn start([stdout, stderr]: [Option<OwnedFd>; 2], output: Arc<dyn Output>) -> Self {
        let relays = [(stdout, Stream::Stdout), (stderr, Stream::Stderr)];
        Self(relays.map(|(pipe, stream)| {
            AbortOnDropHandle::new(tokio::spawn(relay(pipe, stream, output.clone())))
        }))
    }

    pub async fn drain(mut self) {
        let drained = async {
            for relay in &mut self.0 {
                let _ = relay.await;
            }
        };
        let _ = tokio::time::timeout(DRAIN, drained).await;
    }
}

async fn relay(pipe: Option<OwnedFd>, stream: Stream, output: Arc<dyn Output>) {
    let Some(Ok(mut pipe)) = pipe.map(Receiver::from_owned_fd) else {
        return;
    };
    let mut buffer = vec![0; 64 * 1024];
    while let Ok(length @ 1..) = pipe.read(&mut buffer).await {
        // Writing waits for the user's terminal, and must not hold up timers and signals.
        tokio::task::block_in_place(|| output.write(stream, &buffer[..length]));
    }
}

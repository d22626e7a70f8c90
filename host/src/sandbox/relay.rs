//! Carries a native process's output to the job's.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use super::{Output, Stream};

/// How long to wait for more after the shell has gone. A process that it left may hold the pipes for ever.
const DRAIN: Duration = Duration::from_millis(500);

pub struct Relays {
    tasks: [AbortOnDropHandle<()>; 2],
    closing: CancellationToken,
}

impl Relays {
    pub fn start([stdout, stderr]: [Option<OwnedFd>; 2], output: Arc<dyn Output>) -> Self {
        let closing = CancellationToken::new();
        let tasks = [(stdout, Stream::Stdout), (stderr, Stream::Stderr)].map(|(pipe, stream)| {
            AbortOnDropHandle::new(tokio::spawn(relay(
                pipe,
                stream,
                output.clone(),
                closing.clone(),
            )))
        });
        Self { tasks, closing }
    }

    /// What has been printed by the end of the wait arrives, however slowly it is taken.
    pub async fn drain(self) {
        let _timer = AbortOnDropHandle::new(tokio::spawn(async move {
            tokio::time::sleep(DRAIN).await;
            self.closing.cancel();
        }));
        for task in self.tasks {
            let _ = task.await;
        }
    }
}

async fn relay(
    pipe: Option<OwnedFd>,
    stream: Stream,
    output: Arc<dyn Output>,
    closing: CancellationToken,
) {
    let Some(Ok(mut pipe)) = pipe.map(Receiver::from_owned_fd) else {
        return;
    };
    // Writing waits for the user's terminal, and must not hold up timers and signals.
    let write = |bytes: &[u8]| tokio::task::block_in_place(|| output.write(stream, bytes));
    let mut buffer = vec![0; 64 * 1024];
    while let Some(read) = closing.run_until_cancelled(pipe.read(&mut buffer)).await {
        match read {
            Ok(length @ 1..) => write(&buffer[..length]),
            _ => return,
        }
    }
    buffer.resize(rustix::io::ioctl_fionread(&pipe).unwrap_or(0) as usize, 0);
    if let Ok(length @ 1..) = rustix::io::read(&pipe, &mut buffer) {
        write(&buffer[..length]);
    }
}

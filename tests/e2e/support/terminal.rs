//! Runs a command on a pseudo-terminal of the test's own.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Child, Command};

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{Winsize, tcsetwinsize};

pub struct Terminal {
    keyboard_and_screen: File,
    child: Child,
    shown: Vec<u8>,
}

impl Terminal {
    pub fn run(mut command: Command) -> Self {
        let ours = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        grantpt(&ours).and_then(|()| unlockpt(&ours)).unwrap();
        tcsetwinsize(
            &ours,
            Winsize {
                ws_row: 40,
                ws_col: 120,
                ws_xpixel: 0,
                ws_ypixel: 0,
            },
        )
        .unwrap();
        let name = ptsname(&ours, Vec::new()).unwrap().into_string().unwrap();
        let theirs = || File::options().read(true).write(true).open(&name).unwrap();
        let child = command
            .env("TERM", "xterm")
            .stdin(theirs())
            .stdout(theirs())
            .stderr(theirs())
            .spawn()
            .unwrap();
        Self {
            keyboard_and_screen: ours.into(),
            child,
            shown: Vec::new(),
        }
    }

    fn read_more(&mut self) -> bool {
        let mut buffer = [0; 4096];
        let length = self.keyboard_and_screen.read(&mut buffer).unwrap_or(0);
        self.shown.extend(&buffer[..length]);
        length > 0
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.shown).replace("\r\n", "\n")
    }

    #[track_caller]
    pub fn wait_for(&mut self, part: &str) -> String {
        while !self.text().contains(part) {
            assert!(
                self.read_more(),
                "it ended without showing {part:?}:\n{}",
                self.text()
            );
        }
        self.text()
    }

    pub fn press(&mut self, keys: &str) {
        self.keyboard_and_screen.write_all(keys.as_bytes()).unwrap();
    }

    /// Returns all that it sent to the terminal.
    #[track_caller]
    pub fn exits(mut self, code: i32) -> String {
        while self.read_more() {}
        assert_eq!(
            self.child.wait().unwrap().code(),
            Some(code),
            "{}",
            self.text()
        );
        self.text()
    }
}

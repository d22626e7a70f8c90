//! The one place where a configuration file's bytes become text.

use anyhow::{Result, ensure};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub struct Decoded {
    /// Without a byte-order mark, and with LF line ends.
    pub text: String,
    /// The file was not Unicode, and was read as Windows-1252.
    pub guessed: bool,
}

pub fn decode(bytes: &[u8]) -> Result<Decoded> {
    let marked = Encoding::for_bom(bytes).or(match bytes {
        [1..=255, 0, _, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, 0, ..] => Some((UTF_16BE, 0)),
        _ => None,
    });
    let (text, guessed) = match (marked, str::from_utf8(bytes)) {
        (Some((encoding, mark)), _) => {
            let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
            ensure!(
                !damaged,
                "it is not valid {}; save it as UTF-8",
                encoding.name()
            );
            (text, false)
        }
        (None, Ok(text)) => (text.into(), false),
        (None, Err(_)) => (WINDOWS_1252.decode_without_bom_handling(bytes).0, true),
    };
    ensure!(
        !text.contains('\0'),
        "it is not a text file; save it as UTF-8"
    );
    Ok(Decoded {
        text: text.replace("\r\n", "\n").replace('\r', "\n"),
        guessed,
    })
}

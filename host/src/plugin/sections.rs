//! Finds a manifest's custom sections in a module or a component.
//!
//! Every hook reads its plugins' manifests, so this seeks past all else and reads none of it.

use std::io::{BufReader, Read, Seek};
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};

use crate::units::ByteSize;

pub const NAME: &str = "pinfold-manifest";
const LARGEST_MANIFEST: ByteSize = ByteSize(1 << 20);
const MOST_SECTIONS: usize = 100_000;
const DEEPEST: usize = 16;
const DAMAGED: &str = "it is cut short or damaged";

const CUSTOM: u8 = 0;
const NESTED_MODULE: u8 = 1;
const NESTED_COMPONENT: u8 = 4;

pub struct Section {
    /// With its header.
    pub whole: Range<u64>,
    pub is_nested: bool,
    pub content: Vec<u8>,
}

/// In the order of the file.
pub fn find(mut module: impl Read + Seek) -> Result<Vec<Section>> {
    let length = module.seek(std::io::SeekFrom::End(0))?;
    module.rewind()?;
    let mut walk = Walk {
        reader: BufReader::new(module),
        position: 0,
        visited: 0,
        size: 0,
        found: Vec::new(),
    };
    walk.binary(length, 0)?;
    Ok(walk.found)
}

struct Walk<R> {
    reader: BufReader<R>,
    position: u64,
    visited: usize,
    size: u64,
    found: Vec<Section>,
}

impl<R: Read + Seek> Walk<R> {
    fn binary(&mut self, end: u64, depth: usize) -> Result<()> {
        ensure!(depth < DEEPEST, "its components are nested too deep");
        let header = self
            .bytes(8)
            .ok()
            .filter(|header| header.starts_with(b"\0asm"));
        let is_component = header.context("it is not a WebAssembly module or component")?[6] == 1;
        while self.position < end {
            self.visited += 1;
            ensure!(self.visited <= MOST_SECTIONS, "it has too many sections");
            let (start, id) = (self.position, self.bytes(1)?[0]);
            let section_end = self.number()? + self.position;
            ensure!(section_end <= end, DAMAGED);
            match id {
                CUSTOM => self.custom(start..section_end, depth > 0)?,
                NESTED_MODULE | NESTED_COMPONENT if is_component => {
                    self.binary(section_end, depth + 1)?;
                }
                _ => {}
            }
            let rest = section_end.checked_sub(self.position).context(DAMAGED)?;
            self.reader.seek_relative(rest as i64)?;
            self.position = section_end;
        }
        Ok(())
    }

    fn custom(&mut self, whole: Range<u64>, is_nested: bool) -> Result<()> {
        let name_length = self.number()?;
        if name_length != NAME.len() as u64 || self.bytes(name_length)? != NAME.as_bytes() {
            return Ok(());
        }
        let length = whole.end.checked_sub(self.position).context(DAMAGED)?;
        self.size += length;
        ensure!(
            self.size <= LARGEST_MANIFEST.0,
            "its manifest is larger than the limit of {LARGEST_MANIFEST}"
        );
        let content = self.bytes(length)?;
        self.found.push(Section {
            whole,
            is_nested,
            content,
        });
        Ok(())
    }

    fn bytes(&mut self, length: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length as usize];
        self.reader.read_exact(&mut bytes).ok().context(DAMAGED)?;
        self.position += length;
        Ok(bytes)
    }

    /// An unsigned LEB128 of 32 bits.
    fn number(&mut self) -> Result<u64> {
        let mut number = 0;
        for shift in (0..35).step_by(7) {
            let byte = self.bytes(1)?[0];
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        bail!(DAMAGED)
    }
}

/// Takes out the sections at the top level. Those of nested modules are the compiler's.
pub fn remove(module: &mut Vec<u8>) -> Result<()> {
    let sections = find(std::io::Cursor::new(&module))?;
    for section in sections.iter().rev().filter(|section| !section.is_nested) {
        module.drain(section.whole.start as usize..section.whole.end as usize);
    }
    Ok(())
}

pub fn append(module: &mut Vec<u8>, manifest: &[u8]) {
    module.push(CUSTOM);
    let mut length = 1 + NAME.len() + manifest.len();
    while length >= 0x80 {
        module.push(length as u8 | 0x80);
        length >>= 7;
    }
    module.extend([length as u8, NAME.len() as u8]);
    module.extend([NAME.as_bytes(), manifest].concat());
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use proptest::prelude::*;

    use super::*;

    const EMPTY_COMPONENT: &[u8] = b"\0asm\x0d\0\x01\0";

    proptest! {
        #[test]
        fn a_manifest_can_be_replaced_by_one_of_any_length(first: Vec<u8>, length in 0..40_000_usize) {
            let second = vec![b' '; length];
            let mut module = EMPTY_COMPONENT.to_vec();
            append(&mut module, &first);
            remove(&mut module).unwrap();
            append(&mut module, &second);
            wasmparser::Parser::new(0).parse_all(&module).try_for_each(|part| part.map(drop)).unwrap();
            let found = find(Cursor::new(module)).unwrap();
            prop_assert_eq!(Vec::from_iter(found.into_iter().map(|section| section.content)), [second]);
        }

        #[test]
        fn a_module_that_is_cut_short_is_refused(missing in 1..50_usize) {
            let mut module = EMPTY_COMPONENT.to_vec();
            append(&mut module, &[b' '; 200]);
            prop_assert!(find(Cursor::new(&module[..module.len() - missing])).is_err());
        }
    }
}

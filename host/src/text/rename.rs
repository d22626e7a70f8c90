//! Replaces paths in a stream of bytes, however it is cut into writes.

pub struct Renamer {
    pairs: Vec<(Vec<u8>, Vec<u8>)>,
    /// The end of what has come, which may be the start of a path.
    held: Vec<u8>,
}

impl Renamer {
    /// Each old path starts with a slash. The first that matches wins.
    pub fn new(pairs: Vec<(Vec<u8>, Vec<u8>)>) -> Self {
        Self {
            pairs,
            held: Vec::new(),
        }
    }

    pub fn push(&mut self, bytes: &[u8]) -> Vec<u8> {
        let input = [&std::mem::take(&mut self.held), bytes].concat();
        let (mut rest, mut output) = (input.as_slice(), Vec::with_capacity(input.len()));
        while let Some(slash) = rest.iter().position(|byte| *byte == b'/') {
            output.extend(&rest[..slash]);
            rest = &rest[slash..];
            match self
                .pairs
                .iter()
                .find(|(old, _)| rest.starts_with(old) || old.starts_with(rest))
            {
                Some((old, _)) if rest.len() < old.len() => {
                    self.held = rest.to_vec();
                    return output;
                }
                Some((old, new)) => {
                    output.extend(new);
                    rest = &rest[old.len()..];
                }
                None => {
                    output.push(b'/');
                    rest = &rest[1..];
                }
            }
        }
        output.extend(rest);
        output
    }

    pub fn finish(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.held)
    }

    pub fn whole(&mut self, bytes: &[u8]) -> Vec<u8> {
        [self.push(bytes), self.finish()].concat()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn cuts_make_no_difference(text in "[/ab ]{0,30}", size in 1..5_usize) {
            let mut renamer = Renamer::new(vec![(b"/a/b".to_vec(), b"X".to_vec())]);
            let pieces: Vec<_> = text.as_bytes().chunks(size).flat_map(|piece| renamer.push(piece)).collect();
            assert_eq!([pieces, renamer.finish()].concat(), text.replace("/a/b", "X").into_bytes());
        }
    }
}

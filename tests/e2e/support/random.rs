//! Seeded inputs that are the same on every machine and with every version of every crate.

pub struct Random(u64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// A linear congruential generator, of which only the high bits are good.
    pub fn bits(&mut self) -> u32 {
        self.0 = self
            .0
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 32) as u32
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.bits() as usize % bound
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// `count` texts, each of up to `longest` pieces.
    pub fn texts(&mut self, count: usize, longest: usize, pieces: &[&str]) -> Vec<String> {
        let mut text = || {
            (0..self.below(longest + 1))
                .map(|_| self.pick(pieces))
                .collect()
        };
        (0..count).map(|_| text()).collect()
    }

    /// The originals, and `count` copies with a character deleted, replaced by a piece, or
    /// preceded by one.
    pub fn mutants(&mut self, count: usize, originals: &[&str], pieces: &[&str]) -> Vec<String> {
        let mut all: Vec<_> = originals.iter().map(ToString::to_string).collect();
        for _ in 0..count {
            let mut characters: Vec<_> = self.pick(originals).chars().collect();
            let at = self.below(characters.len());
            let (removed, inserted) = match self.below(3) {
                0 => (1, ""),
                1 => (1, self.pick(pieces)),
                _ => (0, self.pick(pieces)),
            };
            characters.splice(at..at + removed, inserted.chars());
            all.push(characters.into_iter().collect());
        }
        all
    }
}

//! Damage for the fuzz tests, here and among the unit tests.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

pub struct Mutator(StdRng);

const NUMBERS: [&str; 14] = [
    "0",
    "-1",
    "1",
    "0.5",
    "1e-300",
    "1e300",
    "nan",
    "inf",
    "255",
    "65536",
    "4294967296",
    "99999999999999999999",
    "",
    "ü",
];

/// `G3PLC_FUZZ=N` makes every fuzz test N times as long, with other cases.
fn effort() -> u64 {
    std::env::var("G3PLC_FUZZ").map_or(1, |text| text.parse().expect("G3PLC_FUZZ is a whole number"))
}

impl Mutator {
    pub fn new(seed: u64) -> Self {
        Self(StdRng::seed_from_u64(seed ^ effort() << 32))
    }

    pub fn rounds(usual: u64) -> std::ops::Range<u64> {
        0..usual * effort()
    }

    pub fn pick<'a, T>(&mut self, all: &'a [T]) -> &'a T {
        &all[self.0.random_range(0..all.len())]
    }

    /// One to three changes, most of them near the start, where the headers are.
    pub fn damage(&mut self, sample: &[u8]) -> Vec<u8> {
        let mut bytes = sample.to_vec();
        for _ in 0..self.0.random_range(1..=3) {
            let reach = *self.pick(&[16, 128, 1024, usize::MAX]);
            let start = self.0.random_range(0..=bytes.len().min(reach));
            let end = (start + self.0.random_range(1..=8)).min(bytes.len());
            let is_part = |byte: &u8| byte.is_ascii_digit() || *byte == b'.';
            match (self.0.random_range(0..10), bytes[start..].iter().position(u8::is_ascii_digit)) {
                (0, _) => bytes.truncate(start),
                (1, _) => drop(bytes.drain(start..end)),
                (2, _) => drop(bytes.splice(start..start, bytes[start..end].to_vec())),
                (3, _) => bytes[start..end].fill(*self.pick(&[0, 0x7F, 0x80, 0xFF])),
                (4.., Some(offset)) if std::str::from_utf8(sample).is_ok() => {
                    let digits = bytes[start + offset..].iter().take_while(|byte| is_part(byte)).count();
                    bytes.splice(start + offset..start + offset + digits, self.pick(&NUMBERS).bytes());
                }
                (4..7, _) => bytes.get_mut(start).into_iter().for_each(|byte| *byte ^= 1 << self.0.random_range(0..8)),
                _ => bytes.get_mut(start).into_iter().for_each(|byte| *byte = self.0.random()),
            }
        }
        bytes
    }
}

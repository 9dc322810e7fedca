//! Raw counts of errors, and the rates and confidence intervals that follow from them.

use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

/// Intervals cover 95 %.
const DEVIATIONS: f64 = 1.959_964;

/// What happened to some frames of one size.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub frames: u64,
    /// Frames that did not come out `ok` with the bytes that were sent.
    pub frame_errors: u64,
    /// Of those, the ones with no preamble found or no right header.
    pub missed: u64,
    /// Of those, the ones that came out `ok` with other bytes.
    pub undetected: u64,
    /// PSDU bits.
    pub bits: u64,
    /// A missed frame counts half its bits, as guessing would. Any other counts the wrong bits of
    /// the receiver's best guess.
    pub bit_errors: u64,
    /// The sum over the frames of the square of their bit errors.
    pub bit_errors_squared: u64,
    /// Bits on the line, in the frames that were not missed.
    pub uncoded_bits: u64,
    /// Those whose hard decision was wrong.
    pub uncoded_bit_errors: u64,
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.frames += other.frames;
        self.frame_errors += other.frame_errors;
        self.missed += other.missed;
        self.undetected += other.undetected;
        self.bits += other.bits;
        self.bit_errors += other.bit_errors;
        self.bit_errors_squared += other.bit_errors_squared;
        self.uncoded_bits += other.uncoded_bits;
        self.uncoded_bit_errors += other.uncoded_bit_errors;
    }
}

/// A rate, and the interval that holds the true one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Estimate {
    /// Wilson's score interval for a share seen in independent `trials`.
    pub fn wilson(value: f64, trials: f64) -> Self {
        let spread = DEVIATIONS * DEVIATIONS / trials;
        let middle = (value + spread / 2.0) / (1.0 + spread);
        let reach = (spread * value * (1.0 - value) + spread * spread / 4.0).sqrt() / (1.0 + spread);
        let low = if value == 0.0 { 0.0 } else { middle - reach };
        Self { value, low: low.max(0.0).min(value), high: (middle + reach).max(value).min(1.0) }
    }
}

impl Counts {
    /// Whether counts from a file could have been counted, and can be added up safely.
    pub fn is_possible(&self) -> bool {
        let all = [self.frames, self.missed, self.undetected, self.bits, self.bit_errors_squared, self.uncoded_bits];
        let parts = [
            (self.frame_errors, self.frames),
            (self.bit_errors, self.bits),
            (self.uncoded_bit_errors, self.uncoded_bits),
        ];
        all.iter().all(|&count| count < 1 << 56)
            && parts.iter().all(|(part, whole)| part <= whole)
            && (self.frames == 0) == (self.bits == 0)
    }

    pub fn fer(&self) -> Estimate {
        Estimate::wilson(self.frame_errors as f64 / self.frames as f64, self.frames as f64)
    }

    /// Bit errors come in clumps, a frame at a time, so the interval is that of as many independent
    /// bits as would vary as much as these frames did.
    pub fn ber(&self) -> Estimate {
        let (frames, errors) = (self.frames as f64, self.bit_errors as f64);
        let value = errors / self.bits as f64;
        if self.bit_errors == 0 {
            return Estimate { value, low: 0.0, high: self.fer().high / 2.0 };
        }
        let variance = self.bit_errors_squared as f64 - errors * errors / frames;
        let clump = (variance / (errors * (1.0 - value))).max(1.0);
        Estimate::wilson(value, self.bits as f64 / clump)
    }

    /// `None` where no header arrived.
    pub fn uncoded_ber(&self) -> Option<f64> {
        (self.uncoded_bits > 0).then(|| self.uncoded_bit_errors as f64 / self.uncoded_bits as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wilson_intervals() {
        for (errors, trials, low, high) in
            [(81.0, 263.0, 0.2553, 0.3662), (0.0, 20.0, 0.0, 0.1611), (1.0, 29.0, 0.0061, 0.1718)]
        {
            let estimate = Estimate::wilson(errors / trials, trials);
            assert!((estimate.low - low).abs() < 1e-4 && (estimate.high - high).abs() < 1e-4, "{estimate:?}");
        }
    }

    #[test]
    fn errors_in_one_frame_prove_less_than_errors_in_many() {
        let counts = |squared| Counts {
            frames: 1000,
            bits: 1_000_000,
            bit_errors: 100,
            bit_errors_squared: squared,
            ..Counts::default()
        };
        let (spread, clumped) = (counts(100).ber(), counts(10_000).ber());
        assert!(spread.low > 0.8e-4 && spread.high < 1.25e-4, "{spread:?}");
        assert!(clumped.low < 0.2e-4 && clumped.high > 5e-4, "{clumped:?}");
    }
}

//! What went wrong on a device, counted where it happens.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::Serialize;

/// A count that any thread may raise, an audio callback too.
#[derive(Debug, Default)]
pub struct Count(AtomicU64);

impl Count {
    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Ordering::Release);
    }

    pub fn set(&self, value: u64) {
        self.0.store(value, Ordering::Release);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Acquire)
    }
}

#[derive(Debug, Default)]
pub struct Health {
    pub(super) overruns: Count,
    pub(super) lost_samples: Count,
    pub(super) underruns: Count,
    pub(super) clipped_in: Count,
    pub(super) clipped_out: Count,
    /// A sound card's two clocks start apart. This is when each was at 0, in nanoseconds of one
    /// timer: for the input, when that sample was taken, and for the output, when it was handed over.
    pub(super) zeros_ns: [Count; 2],
}

/// [`Health`] at one moment.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Counters {
    /// Gaps in the input.
    pub overruns: u64,
    /// The samples in those gaps.
    pub lost_samples: u64,
    /// Times that output came too late.
    pub underruns: u64,
    /// Values at or beyond full scale.
    pub clipped_in: u64,
    pub clipped_out: u64,
}

impl Health {
    /// The input's counters from one device and the output's from another, or from the same.
    pub fn of_both(input: Option<&Self>, output: Option<&Self>) -> Option<Counters> {
        let [heard, sent] = [input, output].map(|health| health.map(Self::counters).unwrap_or_default());
        input.or(output).map(|_| Counters { underruns: sent.underruns, clipped_out: sent.clipped_out, ..heard })
    }

    /// How much later the output's clock started than the input's.
    pub fn skew_s(&self) -> f64 {
        self.zeros_ns[1].get().wrapping_sub(self.zeros_ns[0].get()) as i64 as f64 * 1e-9
    }

    pub fn counters(&self) -> Counters {
        Counters {
            overruns: self.overruns.get(),
            lost_samples: self.lost_samples.get(),
            underruns: self.underruns.get(),
            clipped_in: self.clipped_in.get(),
            clipped_out: self.clipped_out.get(),
        }
    }
}

impl Counters {
    pub fn dropouts(&self) -> u64 {
        self.overruns + self.underruns
    }
}

impl fmt::Display for Counters {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { overruns, lost_samples, underruns, clipped_in, clipped_out } = self;
        write!(
            formatter,
            "overruns {overruns} ({lost_samples} samples), underruns {underruns}, clipped {clipped_in} in and {clipped_out} out"
        )
    }
}

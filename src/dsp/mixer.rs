//! Frequency shifts and DC removal for I/Q samples, held as one slice of I and one of Q.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};

use super::lanes::vectorised;

/// The phase is worked out afresh after this many samples, so errors do not add up.
const PERIOD: usize = 512;

/// Shifts a stream in frequency. The phase of a sample depends only on its place in the stream.
pub struct Mixer {
    cycles_per_sample: f64,
    cosines: Vec<f32>,
    sines: Vec<f32>,
    place: u64,
}

impl Mixer {
    pub fn new(cycles_per_sample: f64) -> Self {
        let turn = |sample| Complex64::cis(TAU * cycles_per_sample * sample as f64);
        let (cosines, sines) = (0..PERIOD).map(turn).map(|turn| (turn.re as f32, turn.im as f32)).unzip();
        Self { cycles_per_sample, cosines, sines, place: 0 }
    }

    pub fn mix(&mut self, mut in_phase: &mut [f32], mut quadrature: &mut [f32]) {
        while !in_phase.is_empty() {
            let offset = (self.place % PERIOD as u64) as usize;
            let count = in_phase.len().min(PERIOD - offset);
            let start = Complex64::cis(TAU * (self.cycles_per_sample * (self.place - offset as u64) as f64).fract());
            let start = Complex32::new(start.re as f32, start.im as f32);
            let turns = self.cosines[offset..].iter().zip(&self.sines[offset..]);
            vectorised!(
                for ((re, im), (&cosine, &sine)) in in_phase.iter_mut().zip(quadrature.iter_mut()).zip(turns) {
                    let mixed = Complex32::new(*re, *im) * (start * Complex32::new(cosine, sine));
                    (*re, *im) = (mixed.re, mixed.im);
                }
            );
            (in_phase, quadrature) = (&mut in_phase[count..], &mut quadrature[count..]);
            self.place += count as u64;
        }
    }
}

/// Removes the DC of one channel. In I/Q samples it would be a tone in the middle of the band.
#[derive(Clone)]
pub struct DcBlocker {
    /// The mean is of this many samples: of all so far at first, so that it settles at once.
    span: f64,
    seen: f64,
    mean: f64,
}

impl DcBlocker {
    /// A notch 1.6 Hz wide, which even a carrier at the centre frequency barely feels.
    const MEMORY_S: f64 = 0.1;

    pub fn new(rate_hz: f64) -> Self {
        Self { span: Self::MEMORY_S * rate_hz, seen: 0.0, mean: 0.0 }
    }

    pub fn remove(&mut self, samples: &mut [f32]) {
        for sample in samples {
            self.seen = (self.seen + 1.0).min(self.span);
            let (value, share) = (f64::from(*sample), 1.0 / self.seen);
            self.mean = self.mean * (1.0 - share) + value * share;
            *sample = (value - self.mean) as f32;
        }
    }
}

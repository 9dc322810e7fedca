//! The medium: what a power line does to a signal.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::dsp::converter::Signal;
use crate::dsp::decibel;
use crate::phy::Band;

/// The generator behind everything random. Its sequence for a seed is the same on every machine.
pub type Random = Xoshiro256PlusPlus;

/// A generator that depends on all of `keys`.
pub fn random(keys: &[u64]) -> Random {
    Random::seed_from_u64(keys.iter().fold(0, |seed, key| Random::seed_from_u64(seed ^ key).random()))
}

/// White Gaussian noise.
#[derive(Debug, Clone, Copy)]
pub struct WhiteNoise {
    deviation: f32,
}

impl WhiteNoise {
    /// The noise in `signal` whose power in one FFT bin of `band` is `snr_db` below that of a
    /// carrier with the peak amplitude `carrier`.
    pub fn for_snr(snr_db: f64, carrier: f32, band: Band, signal: Signal) -> Self {
        // Real noise spreads over half the rate and a carrier has half its peak power; for I/Q both
        // double, and each component has half of the noise.
        let bins = signal.rate_hz / band.spacing_hz() * signal.components() as f64 / 4.0;
        Self { deviation: carrier * (bins / decibel::power(snr_db)).sqrt() as f32 }
    }

    pub fn add_to(self, samples: &mut [f32], random: &mut Random) {
        for sample in samples {
            *sample += self.deviation * random.sample::<f32, _>(StandardNormal);
        }
    }
}

/// A line with a notch and white noise.
pub struct NoisyLine {
    taps: Vec<f32>,
    /// The input that the taps still reach.
    recent: Vec<f32>,
    noise: WhiteNoise,
    random: Random,
}

impl NoisyLine {
    /// A line that passes every frequency alike.
    pub fn flat(noise: WhiteNoise, random: Random) -> Self {
        Self::with_taps(vec![1.0], noise, random)
    }

    /// A line with this impulse response.
    pub fn with_taps(taps: Vec<f32>, noise: WhiteNoise, random: Random) -> Self {
        Self { recent: vec![0.0; taps.len() - 1], taps, noise, random }
    }

    /// Appends as many samples as `input` has.
    pub fn carry(&mut self, input: &[f32], output: &mut Vec<f32>) {
        let start = output.len();
        self.recent.extend_from_slice(input);
        let convolve =
            |window: &[f32]| window.iter().rev().zip(&self.taps).map(|(sample, tap)| sample * tap).sum::<f32>();
        output.extend(self.recent.windows(self.taps.len()).map(convolve));
        self.recent.drain(..input.len());
        self.noise.add_to(&mut output[start..], &mut self.random);
    }
}

//! The medium: what a power line does to a signal.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::dsp::converter::Signal;
use crate::dsp::decibel;
use crate::phy::{Band, carrier_amplitude};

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
    /// carrier at the transmitter's default level.
    pub fn for_snr(snr_db: f64, band: Band, signal: Signal) -> Self {
        // Real noise spreads over half the rate and a carrier has half its peak power; for I/Q both
        // double, and each component has half of the noise.
        let bins = signal.rate_hz / band.spacing_hz() * signal.components() as f64 / 4.0;
        Self { deviation: carrier_amplitude(band) * (bins / decibel::power(snr_db)).sqrt() as f32 }
    }

    pub fn add_to(self, samples: &mut [f32], random: &mut Random) {
        for sample in samples {
            *sample += self.deviation * random.sample::<f32, _>(StandardNormal);
        }
    }
}

/// What a line does, in this order.
#[derive(Debug, Clone, Default)]
pub struct LineSpec {
    /// Whole samples.
    pub delay: usize,
    /// An impulse response; empty for none.
    pub taps: Vec<f32>,
    /// What a frame at the transmitter's default level gets, where the taps have unit gain.
    pub snr_db: Option<f64>,
    /// On signal and noise alike.
    pub attenuation_db: f64,
    /// The receiver's input cannot exceed this.
    pub clip: Option<f32>,
}

pub struct Line {
    /// Each tap that is not zero, and how far into `recent` it reads.
    taps: Vec<(usize, f32)>,
    /// The input that the taps still reach.
    recent: Vec<f32>,
    noise: Option<WhiteNoise>,
    gain: f32,
    clip: f32,
    random: Random,
}

impl Line {
    pub fn new(spec: &LineSpec, band: Band, signal: Signal, random: Random) -> Self {
        let (taps, components) = (if spec.taps.is_empty() { &[1.0][..] } else { &spec.taps }, signal.components());
        Self {
            taps: (0..).step_by(components).zip(taps.iter().rev().copied()).filter(|tap| tap.1 != 0.0).collect(),
            recent: vec![0.0; (spec.delay + taps.len() - 1) * components],
            noise: spec.snr_db.map(|snr_db| WhiteNoise::for_snr(snr_db, band, signal)),
            gain: decibel::amplitude(-spec.attenuation_db) as f32,
            clip: spec.clip.unwrap_or(f32::MAX),
            random,
        }
    }

    /// Appends as many samples as `input` has.
    pub fn carry(&mut self, input: &[f32], output: &mut Vec<f32>) {
        let start = output.len();
        output.resize(start + input.len(), 0.0);
        let output = &mut output[start..];
        self.recent.extend_from_slice(input);
        for &(offset, tap) in &self.taps {
            output.iter_mut().zip(&self.recent[offset..]).for_each(|(sum, sample)| *sum += tap * sample);
        }
        self.recent.drain(..input.len());
        if let Some(noise) = self.noise {
            noise.add_to(output, &mut self.random);
        }
        output.iter_mut().for_each(|sample| *sample = (*sample * self.gain).clamp(-self.clip, self.clip));
    }

    /// Appends what is still on its way once the input has ended.
    pub fn finish(&mut self, output: &mut Vec<f32>) {
        self.carry(&vec![0.0; self.recent.len()], output);
    }
}

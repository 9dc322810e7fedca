//! Plays bursts at given samples of the band's own rate, on an output of any rate.

use crate::dsp::converter::{Converter, Signal};
use crate::phy::PhyConfig;
use crate::port::{Output, PortError};
use crate::stop::Stop;

/// Silence on either side of a burst, for the resampler to ring in.
const MARGIN: u64 = 128;

/// Bursts must lie at least this many samples apart.
pub const MIN_GAP: u64 = 2 * MARGIN + MAX_ALIGNMENT;

/// A burst is moved back by up to this much, to where the two sample clocks coincide.
const MAX_ALIGNMENT: u64 = 256;

pub struct Player {
    pub output: Output,
    converter: Converter,
}

impl Player {
    pub fn new(output: Output, config: &PhyConfig) -> Result<Self, PortError> {
        let own = Signal::real(config.band().sample_rate_hz());
        Ok(Self { converter: Converter::new(own, output.signal(), &config.occupied_hz())?, output })
    }

    /// The first sample at which the output can still play something.
    pub fn earliest(&mut self) -> Result<u64, PortError> {
        Ok(self.output.signal().resampled_len(self.output.earliest()?, self.converter.input()))
    }

    /// `start` must be [`MIN_GAP`] or more.
    pub fn play(&mut self, start: u64, samples: &[f32], stop: &Stop) -> Result<(), PortError> {
        let (own, signal) = (self.converter.input(), self.output.signal());
        let coincides = |sample: &u64| (*sample as f64 * signal.rate_hz % own.rate_hz) == 0.0;
        let first = (start - MARGIN - MAX_ALIGNMENT..=start - MARGIN).rfind(coincides).unwrap_or(start - MARGIN);
        let (mut converter, mut converted) = (self.converter.clone(), Vec::new());
        converter.process(
            &[&vec![0.0; (start - first) as usize][..], samples, &[0.0; MARGIN as usize]].concat(),
            &mut converted,
        );
        converter.finish(&mut converted);
        self.output.write_at(own.resampled_len(first, signal), &converted, stop)
    }
}

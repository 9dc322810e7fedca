//! The points on which the public sources are silent or disagree. One recording of a real G3 chip
//! can settle each, and the change is then one line of [`Conventions::BEST_GUESS`].
//!
//! Two more open points are tables: CENELEC-B's preamble and pilot offset in `band.rs`, and the
//! levels of 16QAM in `constellation.rs`.

/// One answer to each open point. Transmitter and receiver follow the same answers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Conventions {
    /// Coded bits repeat as aaaa bbbb. Otherwise the whole block repeats.
    pub repeat_in_place: bool,
    /// The first bit out of the interleaver is the lowest of a label. Otherwise it is the highest.
    pub first_bit_lowest: bool,
    /// Masked carriers use up filler bits. Otherwise the filler sequence waits for them.
    pub masked_carriers_take_filler: bool,
    /// Carriers by which the pilots move up from one symbol to the next.
    pub pilot_step: usize,
    /// The scrambler runs on into the second Reed-Solomon block. Otherwise it restarts.
    pub scrambler_runs_on: bool,
    /// ARIB's header is coherent, like FCC's. Otherwise it is differential.
    pub arib_header_coherent: bool,
    /// The bit that fills the interleaver after the coded bits.
    pub padding_bit: u8,
}

impl Conventions {
    pub const BEST_GUESS: Self = Self {
        repeat_in_place: true,
        first_bit_lowest: true,
        masked_carriers_take_filler: true,
        pilot_step: 2,
        scrambler_runs_on: true,
        arib_header_coherent: false,
        padding_bit: 0,
    };
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::phy::{Band, DataFrame, Mode, PhyConfig, Receiver, ToneMap, Transmitter};

    #[test]
    fn each_other_answer_changes_the_waveform_and_still_decodes() {
        let usual = Conventions::BEST_GUESS;
        for (conventions, band, mode, bytes) in [
            (Conventions { repeat_in_place: false, ..usual }, Band::CenelecA, Mode::Robust, 20),
            (Conventions { first_bit_lowest: false, ..usual }, Band::CenelecA, Mode::Psk8, 20),
            (Conventions { masked_carriers_take_filler: false, ..usual }, Band::CenelecA, Mode::Qpsk, 20),
            (Conventions { pilot_step: 1, ..usual }, Band::CenelecA, Mode::Qpsk, 20),
            (Conventions { scrambler_runs_on: false, ..usual }, Band::Fcc, Mode::Dqpsk, 300),
            (Conventions { arib_header_coherent: true, ..usual }, Band::Arib, Mode::Dqpsk, 20),
            (Conventions { padding_bit: 1, ..usual }, Band::CenelecA, Mode::Dqpsk, 20),
        ] {
            let mut config = PhyConfig::new(band).with_mask("40".parse().unwrap()).unwrap();
            let frame = DataFrame {
                tone_map: Some(ToneMap::from_bits(ToneMap::full(band).bits() - 1)),
                ..DataFrame::new(mode, vec![7; bytes])
            };
            let before = Transmitter::new(&config).modulate(&frame.clone().into()).unwrap();
            config.conventions = conventions;
            let samples = Transmitter::new(&config).modulate(&frame.clone().into()).unwrap();
            assert!(samples != before, "{conventions:?}");
            let events = Receiver::new(&config).push(&[samples, vec![0.0; 100]].concat());
            assert!(events[0].frame().unwrap().psdu.as_ref().unwrap().starts_with(&frame.psdu), "{conventions:?}");
        }
    }
}

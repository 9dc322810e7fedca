//! The steps from a preamble to a report: read the header, read the payload, measure the line.

use super::acquisition::Preamble;
use super::decoder::{Decoded, count_wrong_copies, decode_header, decode_payload};
use super::demodulator::Demodulator;
use super::event::Detail;
use super::history::History;
use super::reception::{Reception, Source};
use super::{Rejection, RxFrame};
use crate::dsp::decibel;
use crate::dsp::lanes::{Isa, Reals};
use crate::phy::coding::{PayloadCoder, encode_header};
use crate::phy::section::{Section, SectionCache};
use crate::phy::timing::FFT_SIZE;
use crate::phy::{Header, PhyConfig, ToneMap, carrier_amplitude};

/// The least SNR that is reported; the estimate of a dead carrier is zero.
const MIN_SNR_DB: f32 = -20.0;

/// Reads frames, and keeps the tables that it takes from one to the next.
pub struct FrameReader<I: Isa> {
    pub config: PhyConfig,
    pub demodulator: Demodulator<I>,
    with_details: bool,
    header: Section,
    payloads: SectionCache,
    coder: PayloadCoder,
}

impl<I: Isa> FrameReader<I> {
    pub fn new(config: &PhyConfig, with_details: bool) -> Self {
        Self {
            config: config.clone(),
            demodulator: Demodulator::new(config),
            with_details,
            header: Section::header(config),
            payloads: SectionCache::default(),
            coder: PayloadCoder::new(config),
        }
    }

    pub fn read_header(&mut self, preamble: Preamble, history: &History) -> Result<(Header, Reception<I>), Rejection> {
        let source = &mut Source { config: &self.config, history, demodulator: &mut self.demodulator };
        let mut reception = Reception::begin(preamble, &self.header, source);
        let bits = decode_header(&reception.read_section(&self.header, source), self.header.repetitions);
        let header = Header::parse(&bits, &self.config)?;
        reception.learn(&self.header, &encode_header(&bits));
        if reception.confirm_header() { Ok((header, reception)) } else { Err(Rejection::HeaderUnconfirmed) }
    }

    /// Reads what follows the header, if anything does.
    pub fn read_rest(&mut self, header: Header, reception: &mut Reception<I>, history: &History) -> RxFrame {
        let source = &mut Source { config: &self.config, history, demodulator: &mut self.demodulator };
        reception.retrain(&self.config);
        let Some(shape) = header.shape() else {
            return report(&self.config, header, reception, Ok(Vec::new()), self.with_details.then(Detail::default));
        };
        if shape.mode.is_coherent() {
            reception.read_training(&self.header, source);
            reception.retrain(&self.config);
        }
        let section = self.payloads.get(&self.config, shape);
        let copies = reception.read_section(section, source);
        let Decoded { psdu, corrections } = decode_payload(&copies, shape, &mut self.coder);
        let (channel_bits, corrected_bits, corrected_bytes) = corrections.as_ref().map_or((0, 0, 0), |corrections| {
            reception.learn(section, &corrections.coded);
            (copies.len(), count_wrong_copies(&copies, &corrections.coded), corrections.bytes)
        });
        let detail = self.with_details.then(|| Detail { psdu: psdu.clone(), copies, ..Detail::default() });
        let frame = report(&self.config, header, reception, corrections.map(|_| psdu), detail);
        RxFrame { channel_bits, corrected_bits, corrected_bytes, ..frame }
    }
}

/// Measures the line on every row whose points are known, which is all of them if the frame decoded.
fn report<I: Isa>(
    config: &PhyConfig,
    header: Header,
    reception: &mut Reception<I>,
    psdu: Result<Vec<u8>, Rejection>,
    detail: Option<Detail>,
) -> RxFrame {
    let (band, channel) = (config.band(), reception.measure(config));
    let powers = |carrier| (Reals::flat(&channel.signal)[carrier], Reals::flat(&channel.noise)[carrier]);
    let to_db = |(signal, noise): (f32, f32)| (decibel::from_power(f64::from(signal / noise)) as f32).max(MIN_SNR_DB);
    let carrier_snr_db = |carrier| if config.is_sent(carrier) { to_db(powers(carrier)) } else { f32::NEG_INFINITY };
    let active = config.active_carriers(header.shape().map_or(ToneMap::full(band), |shape| shape.tone_map));
    let offsets = reception.tracker.offsets(reception.preamble.tuning.frequency, config.bin(0));
    // What a carrier of unit amplitude becomes in a row.
    let (start_sample, scale) = (reception.start_sample(), reception.preamble.tuning.gain * (FFT_SIZE / 2) as f32);
    let signal: f32 = Reals::flat(&channel.signal).iter().sum();
    let detail = detail.map(|detail| {
        let unit = scale * carrier_amplitude(band);
        let gains = reception.response(config, start_sample).iter().map(|gain| gain / unit).collect();
        let noise = Reals::flat(&channel.noise)[..band.carriers()].iter().map(|noise| noise / unit / unit).collect();
        Box::new(Detail { gains, noise, points: reception.last_points(config), ..detail })
    });
    RxFrame {
        start_sample,
        level_dbfs: decibel::from_power(f64::from(signal).max(1e-9) / 2.0 / f64::from(scale).powi(2)) as f32,
        samples: config.frame_samples(header.shape()),
        header,
        psdu,
        snr_db: to_db(active.map(powers).fold((0.0, 0.0), |sum, own| (sum.0 + own.0, sum.1 + own.1))),
        carrier_snr_db: (0..band.carriers()).map(carrier_snr_db).collect(),
        clock_offset_ppm: (offsets.clock * 1e6) as f32,
        carrier_offset_hz: (offsets.carrier * band.sample_rate_hz()) as f32,
        channel_bits: 0,
        corrected_bits: 0,
        corrected_bytes: 0,
        detail,
    }
}

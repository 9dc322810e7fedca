//! What the tests do to a signal. None of it uses the modem's own signal processing.

use std::f64::consts::{PI, TAU};

use g3plc::phy::{DataFrame, Depth, Frame, Mode, PhyConfig, Receiver, RxEvent, RxFrame, ToneMap, Transmitter};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use rustfft::FftPlanner;
use rustfft::num_complex::Complex64;

pub fn random(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub fn random_bytes(count: usize, seed: u64) -> Vec<u8> {
    random(seed).random_iter().take(count).collect()
}

pub fn modulate(config: &PhyConfig, frame: impl Into<Frame>) -> Vec<f32> {
    Transmitter::new(config).modulate(&frame.into()).unwrap()
}

/// The PSDU and the samples of a longest frame with one block.
pub fn longest_frame(config: &PhyConfig, mode: Mode, tone_map: Option<ToneMap>, seed: u64) -> (Vec<u8>, Vec<f32>) {
    let shape = config.longest_payload(mode, tone_map.unwrap_or(ToneMap::full(config.band())), 1).unwrap();
    let mut frame = DataFrame::new(mode, random_bytes(shape.psdu_bytes, seed));
    frame.tone_map = tone_map;
    (frame.psdu.clone(), modulate(config, frame))
}

pub fn receive_in_chunks(config: &PhyConfig, samples: &[f32], chunks: &[usize]) -> Vec<RxEvent> {
    let (mut receiver, mut events, mut rest) = (Receiver::new(config), Vec::new(), samples);
    for &size in chunks.iter().cycle() {
        let Some(chunk) = rest.split_off(..size.min(rest.len())).filter(|chunk| !chunk.is_empty()) else { break };
        events.extend(receiver.push(chunk));
    }
    events.extend(receiver.finish());
    events
}

pub fn receive(config: &PhyConfig, samples: &[f32]) -> Vec<RxEvent> {
    receive_in_chunks(config, samples, &[usize::MAX])
}

pub fn receive_fast(config: &PhyConfig, samples: &[f32]) -> Vec<RxEvent> {
    let mut receiver = Receiver::with_depth(config, Depth::Fast);
    [receiver.push(samples), receiver.finish()].concat()
}

#[track_caller]
pub fn only_frame(config: &PhyConfig, samples: &[f32]) -> RxFrame {
    match &receive(config, samples)[..] {
        [RxEvent::Frame(frame)] => frame.clone(),
        events => panic!("not one frame: {events:?}"),
    }
}

pub fn delivered(events: &[RxEvent]) -> Vec<Vec<u8>> {
    events.iter().filter_map(|event| event.frame()?.psdu.clone().ok()).collect()
}

/// Noise for `snr_db` against the transmitter's level, whose unmasked payload has an RMS of 1/8.
pub fn with_noise(config: &PhyConfig, mut samples: Vec<f32>, snr_db: f32, seed: u64) -> Vec<f32> {
    let deviation = 0.125 * (128.0 / config.band().carriers() as f32).sqrt() * 10_f32.powf(-snr_db / 20.0);
    let mut random = random(seed);
    samples.iter_mut().for_each(|sample| *sample += deviation * random.sample::<f32, _>(StandardNormal));
    samples
}

/// The signal `delay` samples later, from a sender whose clock is `ppm` fast.
pub fn retimed(samples: &[f32], delay: f64, ppm: f64) -> Vec<f32> {
    const REACH: i64 = 24;
    let at = |time: f64| -> f64 {
        let (nearest, sine) = (time.round() as i64, (PI * (time - time.round())).sin());
        let tap = |index: i64| {
            let (distance, sign) = (time - index as f64, if (nearest - index) % 2 == 0 { 1.0 } else { -1.0 });
            let window = (1.0 - (distance / (REACH + 1) as f64).powi(2)).powi(3);
            let sinc = if distance == 0.0 { 1.0 } else { sign * sine / (PI * distance) };
            Some(f64::from(*samples.get(usize::try_from(index).ok()?)?) * sinc * window)
        };
        (nearest - REACH..=nearest + REACH).filter_map(tap).sum()
    };
    (0..samples.len() + delay as usize + 50)
        .map(|index| at((index as f64 - delay) * (1.0 + ppm * 1e-6)) as f32)
        .collect()
}

/// The analytic signal after a filter whose `response` is a function of the FFT bin of 256.
fn analytic(samples: &[f32], response: impl Fn(f64) -> Complex64) -> Vec<Complex64> {
    let (size, mut planner) = ((samples.len() + 256).next_power_of_two(), FftPlanner::new());
    let mut values: Vec<Complex64> = samples.iter().map(|&sample| f64::from(sample).into()).collect();
    values.resize(size, Complex64::ZERO);
    planner.plan_fft_forward(size).process(&mut values);
    for (index, value) in values.iter_mut().enumerate() {
        let gain = if index < size / 2 { 2.0 / size as f64 } else { 0.0 };
        *value *= response(256.0 * index as f64 / size as f64) * gain;
    }
    planner.plan_fft_inverse(size).process(&mut values);
    values.truncate(samples.len());
    values
}

pub fn filtered(samples: &[f32], gain_of_bin: impl Fn(f64) -> f64) -> Vec<f32> {
    analytic(samples, |bin| gain_of_bin(bin).into()).iter().map(|value| value.re as f32).collect()
}

/// Every frequency moved up by `cycles` a sample.
pub fn shifted(samples: &[f32], cycles: f64) -> Vec<f32> {
    let turned = |(index, value): (usize, Complex64)| (value * Complex64::cis(TAU * cycles * index as f64)).re as f32;
    analytic(samples, |_| Complex64::ONE).into_iter().enumerate().map(turned).collect()
}

pub fn with_tone(mut samples: Vec<f32>, cycles: f64, amplitude: f64) -> Vec<f32> {
    for (index, sample) in samples.iter_mut().enumerate() {
        *sample += (amplitude * (TAU * cycles * index as f64 + 1.0).cos()) as f32;
    }
    samples
}

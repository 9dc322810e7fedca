//! What the transmitter puts on the line, measured as a spectrum analyser would.

use std::f32::consts::PI;

use g3plc::phy::{Ack, Band, DataFrame, Frame, Mode, PhyConfig, Transmitter};
use rustfft::FftPlanner;
use rustfft::num_complex::Complex32;

use crate::line::random_bytes;

/// Points for each carrier spacing. With a Hann window, the resolution in CENELEC is 195 Hz.
const FINE: usize = 12;

/// The mean power spectrum of `frames`, each with silence around it.
fn spectrum(transmitter: &mut Transmitter, frames: impl Iterator<Item = Frame>) -> Vec<f32> {
    const SIZE: usize = 256 * FINE;
    let (fft, mut power) = (FftPlanner::new().plan_fft_forward(SIZE), vec![0.0; SIZE]);
    for frame in frames {
        let samples = [&[0.0; SIZE][..], &transmitter.modulate(&frame).unwrap(), &[0.0; SIZE]].concat();
        for window in samples.windows(SIZE).step_by(SIZE / 4) {
            let hann = |(index, sample): (usize, &f32)| {
                Complex32::from(sample * (PI * index as f32 / SIZE as f32).sin().powi(2))
            };
            let mut values: Vec<Complex32> = window.iter().enumerate().map(hann).collect();
            fft.process(&mut values);
            power.iter_mut().zip(values).for_each(|(sum, value)| *sum += value.norm_sqr());
        }
    }
    power
}

fn data_frames() -> impl Iterator<Item = Frame> {
    (0..20).map(|seed| DataFrame::new(Mode::Dqpsk, random_bytes(100, seed)).into())
}

fn mean_around(power: &[f32], bins: impl Iterator<Item = usize>) -> f32 {
    let values: Vec<f32> = bins.flat_map(|bin| power[bin * FINE - FINE / 2..][..FINE].to_vec()).collect();
    values.iter().sum::<f32>() / values.len() as f32
}

/// From the mean over the carriers that are sent, to the highest point from the first masked bin
/// of a notch to its last.
fn notch_depth_db(config: &PhyConfig, power: &[f32]) -> f32 {
    let mask = config.mask();
    let inside = (0..128 * FINE).filter(|point| mask.contains(point / FINE) && mask.contains(point.div_ceil(FINE)));
    let highest = inside.map(|point| power[point]).fold(0.0, f32::max);
    10.0 * (mean_around(power, config.band().bins().filter(|&bin| !mask.contains(bin))) / highest).log10()
}

#[test]
fn a_masked_band_is_25_db_deep() {
    for (band, mask) in
        [(Band::CenelecA, "39-49"), (Band::CenelecA, "30,41-42"), (Band::CenelecB, "63-66"), (Band::Fcc, "50-60,90")]
    {
        let config = PhyConfig::new(band).with_mask(mask.parse().unwrap()).unwrap();
        let depth_db = |power: Vec<f32>| notch_depth_db(&config, &power);
        let data = depth_db(spectrum(&mut Transmitter::new(&config), data_frames()));
        let acks =
            depth_db(spectrum(&mut Transmitter::new(&config), (0..20).map(|fcs| Ack::positive(fcs * 3001).into())));
        let unfiltered = depth_db(spectrum(&mut Transmitter::new(&config).without_notch_filter(), data_frames()));
        println!("{band} {mask}: data {data:.1} dB, ACKs {acks:.1} dB, unfiltered {unfiltered:.1} dB");
        assert!(data >= 25.0 && acks >= 25.0 && unfiltered < 20.0);
    }
}

#[test]
fn each_group_of_tones_has_its_gain() {
    let mut transmitter = Transmitter::new(&PhyConfig::new(Band::CenelecA));
    let flat = spectrum(&mut transmitter, data_frames());
    let gains_db = [0.0, -6.0, -3.0, 3.0, 6.0, 0.0];
    transmitter.set_group_gains_db(&gains_db).unwrap();
    let shaped = spectrum(&mut transmitter, data_frames());
    for (group, gain_db) in gains_db.into_iter().enumerate() {
        let middle = 25 + 6 * group..27 + 6 * group;
        let measured_db = 10.0 * (mean_around(&shaped, middle.clone()) / mean_around(&flat, middle)).log10();
        assert!((measured_db - gain_db).abs() < 0.5, "group {group}: {measured_db} dB");
    }
    assert!(
        transmitter.set_group_gains_db(&[0.0; 5]).is_err() && transmitter.set_group_gains_db(&[f32::NAN; 6]).is_err()
    );
}

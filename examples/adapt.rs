//! Measures a line with one robust frame, and chooses the mode and the tones for the next.

use g3plc::phy::{Band, DataFrame, Mode, PhyConfig, Receiver, RxEvent, Transmitter, choose_tones};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

/// An echo that cuts a notch at 50 kHz, and noise.
fn line(sent: &[f32]) -> Vec<f32> {
    let (echo, mut random) = ([0.0; 4].iter().chain(sent), StdRng::seed_from_u64(1));
    sent.iter().zip(echo).map(|(direct, late)| direct + 0.95 * late + random.random_range(-0.1..0.1)).collect()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let config = PhyConfig::new(Band::CenelecA);
    let probe = Transmitter::new(&config).modulate(&DataFrame::new(Mode::Robust, [0; 100]).into())?;

    let mut receiver = Receiver::new(&config);
    let mut events = receiver.push(&line(&probe));
    events.extend(receiver.finish());
    let heard = events.iter().find_map(RxEvent::frame).ok_or("the probe was not heard")?;

    let choice = choose_tones(&config, &heard.carrier_snr_db, &[Mode::Dbpsk, Mode::Dqpsk, Mode::D8psk], 0.01)?;
    println!("at {:.1} dB: {} on {}, for {:.0} bit/s", heard.snr_db, choice.mode, choice.tone_map, choice.bits_per_s);
    Ok(())
}

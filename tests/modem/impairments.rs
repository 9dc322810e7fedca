//! What real lines and real recorders do to frames.

use g3plc::phy::{Ack, Band, DataFrame, Mode, PhyConfig, Receiver, Rejection, RxEvent, ToneMap};
use rand::RngExt;
use rand_distr::StandardNormal;

use crate::line::*;

fn cenelec_a() -> PhyConfig {
    PhyConfig::new(Band::CenelecA)
}

/// Every mode of every band, at about 3 dB more than it needs.
fn all_links() -> impl Iterator<Item = (PhyConfig, Mode, f32)> {
    let snrs_db = [1.0, 5.0, 8.0, 12.0, 1.0, 2.5, 5.5, 9.0, 11.5];
    let modes = move |band| Mode::ALL.iter().zip(snrs_db).filter(move |(mode, _)| mode.exists_in(band));
    Band::ALL.iter().flat_map(move |&band| modes(band).map(move |(&mode, snr_db)| (PhyConfig::new(band), mode, snr_db)))
}

#[test]
fn clocks_100_ppm_apart() {
    for (seed, (config, mode, snr_db)) in (0..).zip(all_links()) {
        for ppm in [-100.0, 100.0] {
            let (psdu, samples) = longest_frame(&config, mode, None, seed);
            let frame = only_frame(&config, &with_noise(&config, retimed(&samples, 300.4, ppm), snr_db, seed));
            assert_eq!(frame.psdu, Ok(psdu), "{} {mode} at {ppm} ppm", config.band());
            assert!((f64::from(frame.clock_offset_ppm) - ppm).abs() < 8.0, "{mode}: {} ppm", frame.clock_offset_ppm);
        }
    }
}

#[test]
fn the_window_follows_the_clock_through_the_longest_frame() {
    // 16QAM on six carriers: 15 samples of drift, twice what the prefix has to spare.
    let config = PhyConfig::new(Band::Fcc);
    let mut frame = DataFrame::new(Mode::Qam16, random_bytes(470, 1));
    frame.tone_map = Some(ToneMap::from_bits(0x80_0001));
    let line = with_noise(&config, retimed(&modulate(&config, frame.clone()), 77.7, -250.0), 30.0, 1);
    let heard = only_frame(&config, &line);
    assert!(heard.psdu.unwrap().starts_with(&frame.psdu));
    assert!(heard.samples > 100_000 && heard.corrected_bits == 0, "{} wrong bits", heard.corrected_bits);
}

#[test]
fn a_carrier_offset_of_200_hz_with_a_clock_offset() {
    for (seed, (config, mode, snr_db)) in (0..).zip(all_links()) {
        for (offset_hz, ppm) in [(200.0, 100.0), (-200.0, -100.0), (49.0, 0.0)] {
            let (psdu, samples) = longest_frame(&config, mode, None, seed);
            let line = shifted(&retimed(&samples, 555.5, ppm), offset_hz / config.band().sample_rate_hz());
            let frame = only_frame(&config, &with_noise(&config, line, snr_db, seed));
            assert_eq!(frame.psdu, Ok(psdu), "{} {mode} at {offset_hz} Hz", config.band());
            assert!(
                (f64::from(frame.carrier_offset_hz) - offset_hz).abs() < 8.0,
                "{mode}: {} Hz",
                frame.carrier_offset_hz
            );
        }
    }
}

#[test]
fn dc_and_hum_60_db_above_the_signal() {
    let (psdu, samples) = longest_frame(&cenelec_a(), Mode::D8psk, None, 1);
    let mut line = with_noise(&cenelec_a(), retimed(&samples, 5000.0, 0.0), 20.0, 1);
    for (hz, amplitude) in [(0.0, 250.0), (50.0, 180.0), (150.0, 20.0), (350.0, 5.0)] {
        line = with_tone(line, hz / 400e3, amplitude);
    }
    let frame = only_frame(&cenelec_a(), &line);
    assert_eq!(frame.psdu, Ok(psdu));
    assert!((frame.snr_db - 20.0).abs() < 0.3, "{} dB", frame.snr_db);
}

#[test]
fn frames_back_to_back_at_very_different_levels() {
    let config = cenelec_a();
    let (mut line, mut sent, mut starts) = (Vec::new(), Vec::new(), Vec::new());
    for (seed, &mode) in (0..24).zip(Mode::ALL[..8].iter().cycle()) {
        let (psdu, samples) = longest_frame(&config, mode, None, seed);
        for (samples, gain) in
            [(samples, [1.0, -0.01, 0.3][seed as usize % 3]), (modulate(&config, Ack::positive(1)), 0.1)]
        {
            starts.push(line.len() as f64);
            line.extend(samples.iter().map(|sample| sample * gain));
        }
        sent.extend([psdu, Vec::new()]);
    }
    let events = receive(&config, &with_noise(&config, line, 60.0, 1));
    assert_eq!((delivered(&events), events.len()), (sent, starts.len()));
    for (event, start) in events.iter().zip(starts) {
        assert!((event.frame().unwrap().start_sample - start).abs() < 0.2);
    }
}

#[test]
fn a_frame_cut_off_anywhere_is_lost_by_name_or_right() {
    let (psdu, samples) = longest_frame(&cenelec_a(), Mode::Dqpsk, None, 1);
    for length in (0..samples.len()).step_by(97) {
        match &receive(&cenelec_a(), &samples[..length])[..] {
            [] => assert!(length < 2500, "nothing from {length} samples"),
            [event] if event.rejection().is_some() => assert_eq!(event.rejection(), Some(Rejection::Truncated)),
            events => assert_eq!(delivered(events), std::slice::from_ref(&psdu), "from {length} samples"),
        }
    }
}

#[test]
fn a_frame_that_breaks_off_does_not_hide_the_next() {
    let (_, long) = longest_frame(&cenelec_a(), Mode::Robust, None, 1);
    let (psdu, short) = longest_frame(&cenelec_a(), Mode::D8psk, None, 2);
    let events = receive(&cenelec_a(), &[&long[..9000], &short, &[0.0; 80_000]].concat());
    assert_eq!((events.len(), delivered(&events)), (2, vec![psdu]));
}

#[test]
fn the_stump_of_a_preamble_does_not_hide_the_next() {
    let (psdu, samples) = longest_frame(&cenelec_a(), Mode::D8psk, None, 2);
    for length in (100..3000).step_by(53) {
        let line = with_noise(&cenelec_a(), [&samples[..length], &samples].concat(), 25.0, 1);
        assert_eq!(delivered(&receive(&cenelec_a(), &line)), std::slice::from_ref(&psdu), "after {length} samples");
    }
}

#[test]
fn bad_samples_cost_only_the_frame_that_they_hit() {
    let config = cenelec_a();
    let frames: Vec<_> = (0..3).map(|seed| longest_frame(&config, Mode::Dqpsk, None, seed)).collect();
    let length = frames[0].1.len();
    let clean = with_noise(&config, frames.iter().flat_map(|frame| frame.1.clone()).collect(), 20.0, 1);
    let damages: [fn(f32) -> f32; 6] =
        [|_| f32::NAN, |_| f32::INFINITY, |_| f32::MAX, |_| 0.0, |sample| sample * 1e14, f32::signum];
    for damage in damages {
        for stretch in [0..length, 100..101, 1000..2200, 3000..5000, 9000..9001, 9000..20_000, length - 50..length] {
            let mut line = clean.clone();
            line[length..][stretch.clone()].iter_mut().for_each(|sample| *sample = damage(*sample));
            let mut heard = delivered(&receive(&config, &line));
            assert!(stretch.start != 9000 || stretch.len() > 1 || heard.len() == 3, "one sample cost a frame");
            heard.retain(|psdu| *psdu != frames[1].0);
            assert_eq!(heard, [frames[0].0.clone(), frames[2].0.clone()], "{} in {stretch:?}", damage(0.5));
        }
    }
}

#[test]
fn echoes_within_the_prefix() {
    for (seed, (config, mode, snr_db)) in (0..).zip(all_links()) {
        let (psdu, samples) = longest_frame(&config, mode, None, seed);
        let mut line = vec![0.0; samples.len() + 1000];
        for (delay, gain) in [(500, 0.6), (504, -1.0), (513, 0.5)] {
            line[delay..].iter_mut().zip(&samples).for_each(|(sum, sample)| *sum += gain * sample);
        }
        assert_eq!(
            only_frame(&config, &with_noise(&config, line, snr_db + 8.0, seed)).psdu,
            Ok(psdu),
            "{} {mode}",
            config.band()
        );
    }
}

#[test]
fn the_preamble_need_not_be_stronger_than_the_rest() {
    let config = PhyConfig::new(Band::Fcc);
    let (psdu, mut samples) = longest_frame(&config, Mode::Qam16, None, 1);
    for part in [0..2428, 2428 + 12 * 278..2428 + 14 * 278] {
        samples[part].iter_mut().for_each(|sample| *sample /= 2_f32.sqrt());
    }
    let frame = only_frame(&config, &with_noise(&config, samples, 25.0, 1));
    assert_eq!((frame.psdu, frame.corrected_bits), (Ok(psdu), 0));
}

#[test]
fn the_measurements_are_true() {
    let config = cenelec_a();
    for (mode, snr_db, raw_ber) in [(Mode::Robust, -1.0, 0.226), (Mode::Dbpsk, 4.0, 0.0406), (Mode::Qpsk, 30.0, 0.0)] {
        let (_, samples) = longest_frame(&config, mode, None, 1);
        let frame = only_frame(&config, &with_noise(&config, retimed(&samples, 1000.25, 0.0), snr_db, 2));
        assert!((frame.snr_db - snr_db).abs() < 0.3, "{mode}: {} dB", frame.snr_db);
        assert!((f32::from(frame.lqi()) - 4.0 * (snr_db + 10.0)).abs() < 2.0);
        assert!((frame.corrected_bits as f64 / frame.channel_bits as f64 - raw_ber).abs() <= 0.15 * raw_ber);
        assert!((frame.start_sample - 1000.25).abs() < 0.3, "{mode}: at {}", frame.start_sample);
    }

    let tilt_db = |bin: f64| -0.4 * (bin - 23.0);
    let (_, samples) = longest_frame(&config, Mode::Robust, None, 1);
    let frame =
        only_frame(&config, &with_noise(&config, filtered(&samples, |bin| 10_f64.powf(tilt_db(bin) / 20.0)), 20.0, 3));
    for (bin, snr_db) in config.band().bins().zip(frame.carrier_snr_db) {
        assert!((f64::from(snr_db) - 20.0 - tilt_db(bin as f64)).abs() < 1.0, "bin {bin}: {snr_db} dB");
    }
}

#[test]
fn an_hour_of_noise_gives_no_frame() {
    const SECOND: usize = 400_000;
    let listen = |seed| {
        let (mut receiver, mut random) = (Receiver::new(&cenelec_a()), random(seed));
        let mut noise = vec![0.0; SECOND];
        let mut events: Vec<RxEvent> = Vec::new();
        for _ in 0..1800 {
            noise.fill_with(|| random.sample(StandardNormal));
            events.extend(receiver.push(&noise));
        }
        events
    };
    let events = std::thread::scope(|scope| {
        [1, 2].map(|seed| scope.spawn(move || listen(seed))).map(|half| half.join().unwrap())
    });
    assert!(events.iter().flatten().all(|event| event.frame().is_none()), "{events:?}");
    assert!(events.iter().flatten().count() <= 2, "{events:?}");
}

#[test]
fn tones_and_pulses_give_no_frame() {
    let config = cenelec_a();
    let quiet = with_noise(&config, vec![0.0; 400_000], 40.0, 1);
    for step in 0..40 {
        let tone = with_tone(quiet.clone(), (30.0 + 0.53 * f64::from(step)) / 256.0, 0.5);
        let pulse = |(index, sample): (usize, &f32)| sample + f32::from(index % (64 + 16 * step as usize) == 0);
        for line in [tone, quiet.iter().enumerate().map(pulse).collect()] {
            assert!(receive(&config, &line).iter().all(|event| event.frame().is_none()));
        }
    }
}

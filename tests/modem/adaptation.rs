//! The choice of a mode and a tone map, held against the textbook receiver that the far end may have.

use g3plc::phy::{Band, Mode, PhyConfig, ToneMap, choose_tones};

use crate::line::{delivered, filtered, longest_frame, receive_fast, with_noise};

const DIFFERENTIAL: [Mode; 4] = [Mode::Robust, Mode::Dbpsk, Mode::Dqpsk, Mode::D8psk];

#[test]
fn a_flat_line_climbs_through_the_modes() {
    let config = PhyConfig::new(Band::CenelecA);
    for (snr_db, mode) in
        [(-9.0, Mode::Robust), (1.0, Mode::Robust), (4.0, Mode::Dbpsk), (7.0, Mode::Dqpsk), (30.0, Mode::D8psk)]
    {
        let choice = choose_tones(&config, &[snr_db; 36], &DIFFERENTIAL, 0.01).unwrap();
        assert_eq!((choice.mode, choice.tone_map), (mode, ToneMap::full(Band::CenelecA)), "at {snr_db} dB");
        assert_eq!(choice.frame_error_rate <= 0.01, snr_db > -9.0);
    }
    let best =
        |band: Band| choose_tones(&PhyConfig::new(band), &vec![30.0; band.carriers()], Mode::ALL, 0.01).unwrap().mode;
    assert_eq!((best(Band::Fcc), best(Band::CenelecA)), (Mode::Qam16, Mode::D8psk));
}

#[test]
fn dead_groups_are_mapped_off() {
    let config = PhyConfig::new(Band::CenelecA);
    let mut snr_db = [11.0; 36];
    snr_db[6..12].fill(f32::NAN);
    snr_db[18..30].fill(-10.0);
    let choice = choose_tones(&config, &snr_db, &DIFFERENTIAL, 0.01).unwrap();
    assert_eq!((choice.mode, choice.tone_map.bits()), (Mode::D8psk, 0b10_0101));
    assert!(choose_tones(&config, &snr_db[1..], &DIFFERENTIAL, 0.01).is_err());
}

#[test]
fn on_real_lines_the_choice_meets_its_target_and_nothing_is_much_faster() {
    const FRAMES: u64 = 60;
    let config = PhyConfig::new(Band::CenelecA);
    let lines: [fn(f64) -> f64; 4] = [
        |bin| 14.0 - 0.5 * (bin - 23.0),
        |bin| 9.0 - 20.0 * (-((bin - 44.0) / 7.0).powi(2)).exp(),
        |bin| 6.0 + 6.0 * (bin / 3.0).sin(),
        |bin| -6.0 + 0.35 * (bin - 23.0),
    ];
    for (line, modes) in lines.into_iter().flat_map(|line| [(line, &DIFFERENTIAL[..]), (line, &Mode::ALL[..8])]) {
        let measure = |mode, map, frames, offset_db| {
            let arrives = |&seed: &u64| {
                let (psdu, samples) = longest_frame(&config, mode, Some(map), seed);
                let shaped = filtered(&samples, |bin| 10_f64.powf(line(bin.clamp(20.0, 61.0)) / 20.0));
                delivered(&receive_fast(&config, &with_noise(&config, shaped, offset_db, seed))) == [psdu]
            };
            (0..frames).filter(arrives).count() as u64
        };
        let snr_db: Vec<f32> = config.band().bins().map(|bin| line(bin as f64) as f32).collect();
        let choice = choose_tones(&config, &snr_db, modes, 0.02).unwrap();
        let arrived = measure(choice.mode, choice.tone_map, FRAMES, 0.0);
        assert!(arrived >= FRAMES - 4, "{choice:?}: {arrived} of {FRAMES}");

        // Every run of neighbouring groups, in every mode, that would be a tenth faster. The
        // model is good to about half a dB, so none may have that much to spare.
        let maps = (0..6).flat_map(|low| (low + 1..=6).map(move |high| ToneMap::from_bits((1 << high) - (1 << low))));
        for (&mode, map) in modes.iter().flat_map(|mode| maps.clone().map(move |map| (mode, map))) {
            let Ok(shape) = config.longest_payload(mode, map, 1) else { continue };
            if 8.0 * 400e3 * shape.psdu_bytes as f64 / config.frame_samples(Some(&shape)) as f64
                > 1.1 * choice.bits_per_s
            {
                assert!(
                    measure(mode, map, 3, -0.5) < 3 || measure(mode, map, FRAMES, -0.5) < FRAMES,
                    "{mode} {map} beats {choice:?}"
                );
            }
        }
    }
}

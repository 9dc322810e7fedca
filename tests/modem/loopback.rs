//! Any frame that the transmitter accepts, the receiver decodes.

use g3plc::phy::{
    Ack, Band, DataFrame, Frame, Header, Mode, PhyConfig, PhyError, Profile, ToneMap, ToneMask, Transmitter,
};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use crate::line::{modulate, only_frame, random_bytes, receive, receive_in_chunks, retimed, with_noise};

/// Any band and profile, with no mask, a few notches, or scattered bins down to the last six.
fn any_config() -> impl Strategy<Value = PhyConfig> {
    let notches = prop::collection::vec((any::<Index>(), 1..25_usize), 0..3);
    let scattered = prop_oneof![3 => Just(Vec::new()), 1 => prop::collection::vec(any::<Index>(), 0..150)];
    let profile = prop_oneof![3 => Just(Profile::Current), 1 => Just(Profile::Legacy)];
    (select(Band::ALL), profile, notches, scattered).prop_map(|(band, profile, notches, scattered)| {
        let bin = |index: &Index| band.bins().start() + index.index(band.carriers());
        let mut masked = Vec::new();
        for bin in
            notches.iter().flat_map(|(first, width)| bin(first)..bin(first) + width).chain(scattered.iter().map(bin))
        {
            if band.bins().contains(&bin) && !masked.contains(&bin) && masked.len() + 6 < band.carriers() {
                masked.push(bin);
            }
        }
        PhyConfig::new(band).with_profile(profile).with_mask(ToneMask::from_bins(masked).unwrap()).unwrap()
    })
}

fn any_data_frame() -> impl Strategy<Value = (PhyConfig, DataFrame)> {
    let parts = (any_config(), select(Mode::ALL), any::<Option<u32>>(), any::<(Index, u64, u8, bool)>());
    parts.prop_filter_map("no such frame", |(config, mode, map, (length, seed, pdc, ack_request))| {
        let full = ToneMap::full(config.band());
        let map = map.map_or(full, |bits| ToneMap::from_bits(bits & full.bits()));
        let longest = config.longest_payload(mode, map, 2).ok()?;
        let mut frame = DataFrame::new(mode, random_bytes(1 + length.index(longest.psdu_bytes), seed));
        (frame.tone_map, frame.pdc, frame.ack_request) = (Some(map), pdc, ack_request);
        Some((config, frame))
    })
}

fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(0x63),
        failure_persistence: None,
        max_shrink_iters: 50,
        ..Config::default()
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn data_frames(
        (config, sent) in any_data_frame(),
        delay in 0.0..3000.0_f64,
        level_db in -120.0..120.0_f32,
        inverted: bool,
        chunks in prop::collection::vec(prop_oneof![1..10_usize, 1..20_000_usize], 1..6),
    ) {
        let gain = 10_f32.powf(level_db / 20.0) * if inverted { -1.0 } else { 1.0 };
        let line = with_noise(&config, retimed(&modulate(&config, sent.clone()), delay, 0.0), 25.0, 1);
        let line: Vec<f32> = line.iter().map(|sample| sample * gain).collect();

        let frame = only_frame(&config, &line);
        prop_assert_eq!(frame.header, Frame::from(sent.clone()).header(&config).unwrap());
        let mut padded = sent.psdu;
        padded.resize(frame.header.shape().unwrap().psdu_bytes, 0);
        prop_assert_eq!(frame.psdu.as_ref(), Ok(&padded));
        prop_assert!((frame.start_sample - delay).abs() < 1.0, "it starts at {}", frame.start_sample);
        prop_assert_eq!(receive_in_chunks(&config, &line, &chunks), receive(&config, &line));
    }

    #[test]
    fn acks_and_nacks(config in any_config(), fcs: u16, positive: bool, more_segments: bool) {
        let mut ack = if positive { Ack::positive(fcs) } else { Ack::negative(fcs) };
        ack.more_segments = more_segments;
        let frame = only_frame(&config, &modulate(&config, ack));
        prop_assert_eq!((frame.header, frame.psdu), (Header::Ack(ack), Ok(Vec::new())));
    }
}

#[test]
fn a_comb_of_carriers_repeats_within_the_preamble_but_has_one_start() {
    for (band, spacing) in
        [(Band::CenelecA, 2), (Band::CenelecA, 4), (Band::CenelecB, 3), (Band::Fcc, 4), (Band::Arib, 6)]
    {
        let masked = band.bins().filter(|bin| (bin - band.bins().start()) % spacing != 0);
        let config = PhyConfig::new(band).with_mask(ToneMask::from_bins(masked).unwrap()).unwrap();
        for delay in (0..256).step_by(23) {
            let line =
                [vec![0.0; delay], modulate(&config, DataFrame::new(Mode::Dqpsk, random_bytes(20, delay as u64)))]
                    .concat();
            let frame = only_frame(&config, &with_noise(&config, line, 20.0, 1));
            assert!(
                frame.psdu.is_ok() && (frame.start_sample - delay as f64).abs() < 0.5,
                "{band} by {spacing}: {frame:?}"
            );
        }
    }
}

#[test]
fn the_profiles_do_not_understand_each_other() {
    let current = PhyConfig::new(Band::CenelecA);
    let samples = modulate(&current.clone().with_profile(Profile::Legacy), DataFrame::new(Mode::Dqpsk, [7; 100]));
    assert!(only_frame(&current, &samples).psdu.is_err());
}

#[test]
fn a_loaded_preamble_replaces_the_bands_own() {
    let own = PhyConfig::new(Band::CenelecB);
    let phases: Vec<f32> = (0..16).map(|carrier| (carrier * carrier * carrier % 16) as f32).collect();
    let loaded = own.clone().with_syncp(&phases).unwrap();
    let samples = modulate(&loaded, DataFrame::new(Mode::Qpsk, [7; 20]));
    assert_ne!(samples, modulate(&own, DataFrame::new(Mode::Qpsk, [7; 20])));
    assert!(only_frame(&loaded, &samples).psdu.unwrap().starts_with(&[7; 20]));
    assert_eq!(own.with_syncp(&phases[1..]), Err(PhyError::BadSyncp { band: Band::CenelecB, found: 15 }));
}

#[test]
fn impossible_frames_are_refused() {
    let config = PhyConfig::new(Band::CenelecA);
    let refusal = |mode, bytes, map: Option<u32>| {
        let mut frame = DataFrame::new(mode, vec![0; bytes]);
        frame.tone_map = map.map(ToneMap::from_bits);
        Transmitter::new(&config).modulate(&frame.into()).unwrap_err()
    };
    assert_eq!(
        refusal(Mode::Robust, 134, None),
        PhyError::PsduTooLong { mode: Mode::Robust, bytes: 134, max_bytes: 133 }
    );
    assert_eq!(refusal(Mode::Robust, 0, None), PhyError::EmptyPsdu);
    assert!(matches!(refusal(Mode::Qam16, 9, None), PhyError::ModeOutsideBand { .. }));
    assert!(matches!(refusal(Mode::Dbpsk, 9, Some(0)), PhyError::MapTooSparse { .. }));
    assert!(matches!(refusal(Mode::Dbpsk, 9, Some(0x40)), PhyError::MapOutsideBand { .. }));
    assert_eq!(config.with_mask("23-53".parse().unwrap()), Err(PhyError::TooFewCarriers { left: 5 }));
}

//! `calibrate`, on paths whose truth is known.

use std::f64::consts::TAU;

use rustfft::num_complex::Complex64;
use serde_json::{Value, json};

use crate::program::{Folder, assert_fields, number};
use crate::rig::on_wire;

fn carriers(profile: &Value) -> impl Iterator<Item = &Value> {
    let carriers = profile["carriers"].as_array().unwrap();
    assert_eq!(carriers.len(), 36);
    carriers.iter()
}

fn spread_db(profile: &Value) -> f64 {
    let gains_db = || carriers(profile).map(|carrier| number(carrier, "gain_db"));
    gains_db().fold(f64::MIN, f64::max) - gains_db().fold(f64::MAX, f64::min)
}

#[test]
fn it_recovers_a_filter_and_a_delay_and_its_pre_emphasis_flattens_the_band() {
    // A symmetric filter, whose middle is two samples late.
    const TAPS: [f64; 5] = [0.05, 0.25, 0.35, 0.25, 0.05];
    for rate_hz in [400e3, 384e3] {
        let folder = Folder::new();
        let flags = format!(
            "--rate {rate_hz} --taps {} --delay 137 --attenuation 12 --snr 36",
            TAPS.map(|tap| tap.to_string()).join(",")
        );
        let body = "g3plc calibrate --line unix:line --json; g3plc calibrate --line unix:line --profile calibration.toml --json";
        let [profile, checked] = &folder.json(&on_wire(&flags, body))[..] else { panic!("two profiles") };
        assert!((number(profile, "latency_s") * rate_hz - 139.0).abs() < 0.1, "{profile}");
        for carrier in carriers(profile) {
            let turn = |(index, tap): (i32, f64)| {
                tap * Complex64::cis(TAU * number(carrier, "bin") * 1562.5 / rate_hz * f64::from(index))
            };
            let truth_db = 20.0 * (-2..).zip(TAPS).map(turn).sum::<Complex64>().norm().log10() - 12.0;
            assert!(
                (number(carrier, "gain_db") - truth_db).abs() < 0.2 && number(carrier, "phase_deg").abs() < 5.0,
                "{carrier}: {truth_db}"
            );
            // A carrier at the default level has -33.6 dBFS.
            assert!((number(carrier, "noise_dbfs") + 33.6 + 36.0 + 12.0).abs() < 1.0, "{carrier}");
        }
        assert!(
            spread_db(profile) > 6.0 && spread_db(checked) < 0.3 && number(profile, "clock_offset_ppm").abs() < 0.5
        );
        assert_eq!(folder.names(), ["calibration.png", "calibration.toml", "wire.log"]);
    }
}

#[test]
fn a_path_made_by_sox_with_clipping_and_another_clock() {
    let folder = Folder::new();
    folder.run(
        "g3plc calibrate --send sounding.wav --rate 384k --max-gain 3
         sox -V1 sounding.wav -e float recorded.wav gain 12 gain -20 lowpass -1 40k speed 1.00004",
    );
    let profile = &folder.json("g3plc calibrate --listen recorded.wav --full-scale-volts 2 --json")[0];
    // Peaks reach about -5 dBFS at a gain of 0, so 12 dB more clips from about -7 on.
    assert_fields(profile, json!({ "clips": true, "latency_s": null }));
    assert!(
        [-9.0, -6.0].contains(&number(profile, "max_gain_db"))
            && (number(profile, "clock_offset_ppm") - 40.0).abs() < 1.0,
        "{profile}"
    );
    let words = folder.run("g3plc calibrate --listen recorded.wav --full-scale-volts 2").stdout;
    assert!(words.contains("clips below the default level") && words.contains("dBuV"), "{words}");
}

#[test]
fn tx_and_rx_take_the_profile() {
    let (folder, path) = (Folder::new(), "g3plc channel - --taps 0.25,0.25,0.25,0.25 --attenuation 6 --snr 30 -o -");
    let profile = &folder
        .json(&format!("g3plc calibrate --send - | {path} | g3plc calibrate --listen - --full-scale-volts 1 --json"))
        [0];
    assert!(carriers(profile).all(|carrier| carrier["dead"] == false));
    let frame = &folder.json(&format!("g3plc tx --mode d8psk --random 200 --profile calibration.toml -o - | {path} | g3plc rx - --profile calibration.toml --json"))[0];
    let snrs_db: Vec<f64> =
        frame["carrier_snr_db"].as_array().unwrap().iter().map(|snr_db| snr_db.as_f64().unwrap()).collect();
    assert!(
        spread_db(profile) > 15.0 && (snrs_db[..6].iter().sum::<f64>() - snrs_db[30..].iter().sum::<f64>()).abs() < 6.0,
        "{snrs_db:?}"
    );
    let promised = &folder.json("g3plc tx --random 9 --profile calibration.toml -o frame.wav --json")[0];
    assert!((number(frame, "level_dbuv") - number(promised, "level_dbuv")).abs() < 0.3);
    assert!((number(frame, "level_dbuv") - number(frame, "level_dbfs") - 120.0).abs() < 0.11);
    folder.refuses("g3plc rx frame.wav --band fcc --profile calibration.toml", "give --band cenelec-a");
}

#[test]
fn dead_carriers_are_mapped_off() {
    let folder = Folder::new();
    folder.run("g3plc calibrate --send sounding.wav --max-gain 0; sox sounding.wav -e float cut.wav sinc -t 3k -78k");
    let profile = &folder.json("g3plc calibrate --listen cut.wav --json")[0];
    assert!(carriers(profile).all(|carrier| (carrier["dead"] == true) == (number(carrier, "bin") > 50.0)), "{profile}");
    let frame = &folder.json("g3plc tx --mode dqpsk --hex 01 --profile calibration.toml -o - | g3plc rx - --json")[0];
    assert_eq!(frame["tone_map"], 0x1F);
}

#[test]
fn silence_writes_no_profile() {
    let folder = Folder::new();
    let finished = folder.try_run("g3plc calibrate --listen /dev/zero --rate 400k --duration 1");
    assert!(
        finished.code == Some(1) && finished.stderr.contains("no frame of the sounding") && folder.names().is_empty(),
        "{finished:?}"
    );
}

#[test]
fn the_shipped_profiles_are_what_their_commands_make() {
    let folder = Folder::new();
    folder.run("$ROOT/scripts/make-profiles .");
    for name in ["coupler.toml", "sound-card.toml"] {
        let load = |text: String| -> Value { toml::from_str(&text).unwrap() };
        let [made, shipped] =
            ["", "$ROOT/calibration/"].map(|place| load(folder.run(&format!("cat {place}{name}")).stdout));
        assert_eq!((&made["command"], &made["gain_db"]), (&shipped["command"], &shipped["gain_db"]));
        assert!(
            carriers(&made)
                .zip(carriers(&shipped))
                .all(|(a, b)| (number(a, "gain_db") - number(b, "gain_db")).abs() < 0.2)
        );
        folder.run(&format!("g3plc tx --hex 01 --profile $ROOT/calibration/{name} -o frame.wav"));
    }
}

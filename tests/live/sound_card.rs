//! A real ALSA device, behind which a sound server loops the output back.

use serde_json::json;

use crate::program::{Folder, assert_fields, number};
use crate::rig::{count_ok, on_sound_card};

/// Starts `rx` as `$rx`, and has another program play 6 frames to it.
fn play_to(rx: &str, rate_hz: u32) -> String {
    format!(
        "g3plc tx --mode d8psk --random 200 --count 6 --at 200k --gap 0.05 --rate {rate_hz} -o frames.wav > /dev/null
         {rx} > heard 2> log & rx=$!; wait_for listening log
         paplay --latency-msec 300 frames.wav"
    )
}

#[test]
fn frames_from_another_program_decode_and_the_recording_replays_alike() {
    for rate_hz in [192_000, 384_000] {
        let folder = Folder::new();
        let listen = play_to("g3plc rx audio:default --json --record live", rate_hz);
        folder.run(&on_sound_card(rate_hz, &format!("{listen}; sleep 0.6; kill -TERM $rx; wait $rx")));
        let (live, log) = (folder.json("cat heard"), folder.run("cat log").stdout);
        assert!(
            count_ok(&live) == 6 && log.contains(&format!("at {rate_hz} Hz")) && log.contains("overruns 0"),
            "{live:?}\n{log}"
        );
        assert_eq!(folder.json("g3plc rx live --json"), live);

        let meta: serde_json::Value = serde_json::from_slice(&folder.read("live.sigmf-meta")).unwrap();
        assert_eq!(meta["annotations"].as_array().unwrap().len(), 6);
        let last = &meta["annotations"][5];
        assert!((number(last, "core:sample_start") - number(&live[5], "time_s") * f64::from(rate_hz)).abs() < 1.0);
        assert_eq!(last["core:comment"], live[5]["psdu"]);
    }
}

#[test]
fn linktest_in_duplex() {
    for rate_hz in [192_000, 384_000] {
        let lines = Folder::new()
            .json(&on_sound_card(rate_hz, "g3plc linktest --line audio:default --mode dbpsk,d8psk --frames 10 --json"));
        let [steps @ .., summary] = &lines[..] else { panic!("no summary") };
        assert_eq!(steps.len(), 2);
        for step in steps {
            assert!(
                step["frames"] == 10 && step["frame_errors"] == step["lost_in_dropouts"] && number(step, "fer") < 0.5,
                "{step}"
            );
        }
        assert_fields(summary, json!({ "complete": true, "best_mode": "d8psk", "best_tone_map": 63 }));
        assert!((0.0..1.0).contains(&number(summary, "latency_s")), "{summary}");
    }
}

#[test]
fn any_sample_type_and_channel() {
    let round = |(index, flags): (usize, &str)| {
        format!(
            "g3plc rx audio:default {flags} --json > heard{index} 2> log{index} & rx=$!; wait_for listening log{index}
             g3plc tx --mode d8psk --hex 0{index} --count 3 --at 200k --gap 0.1 -o audio:pulse {flags} >&2; wait_for '\"ok\":true' heard{index}; kill $rx\n"
        )
    };
    let (folder, all) =
        (Folder::new(), ["--format u8", "--format i16 --channel 1", "--format i24", "--format i32 --channel 3"]);
    folder.run(&on_sound_card(192_000, &all.into_iter().enumerate().map(round).collect::<String>()));
    for index in 0..all.len() {
        let frames = folder.json(&format!("grep -m 1 '\"ok\":true' heard{index}"));
        assert!(frames[0]["psdu"].as_str().unwrap().starts_with(&format!("0{index}")));
    }
}

#[test]
fn the_shipped_flowgraphs() {
    let folder = Folder::new();
    let listen = play_to("g3plc run $ROOT/flowgraphs/sound-card-receive.toml --json", 192_000);
    folder.run(&on_sound_card(192_000, &format!("{listen}; sleep 0.6; kill -TERM $rx; wait $rx")));
    assert_eq!(count_ok(&folder.json("cat heard")), 6);

    let duplex =
        "g3plc run $ROOT/flowgraphs/sound-card-duplex.toml --set card_in.duration=5 --set frames.count=6 --json";
    let other = "g3plc tx --text stranger --mode dqpsk --count 40 --gap 0.11 -o audio:default > /dev/null 2>&1 &";
    let frames = folder.json(&on_sound_card(192_000, &format!("{other} {duplex}")));
    let decoded = || frames.iter().filter(|frame| frame["ok"] == true);
    assert!(decoded().all(|frame| frame["own"] == (frame["mode"] == "dbpsk")), "{frames:?}");
    assert!(decoded().any(|frame| frame["own"] == true) && decoded().any(|frame| frame["own"] == false), "{frames:?}");
}

#[test]
fn a_sound_server_at_48_khz_is_named() {
    for command in ["rx audio:default", "linktest --line audio:default --rate 192k", "tx --hex 01 -o audio:default"] {
        Folder::new()
            .refuses(&on_sound_card(48_000, &format!("g3plc {command}")), "runs at 48000 Hz and silently resamples");
    }
    let finished = Folder::new().run(&on_sound_card(48_000, "SOAPY_SDR_ROOT=/nowhere g3plc devices --json"));
    assert_fields(&finished.objects()[0], json!({ "device": "audio:default", "max_rate_hz": 48e3, "bands": [] }));
    assert!(finished.stderr.contains("default-sample-rate"));
}

#[test]
fn without_a_server_to_ask_the_spectrum_tells() {
    let body = "sox -r 48k -n noise.wav synth 20 whitenoise gain -20; paplay noise.wav &
                PATH=/nowhere $(command -v g3plc) rx audio:default --duration 3";
    let finished = Folder::new().try_run(&on_sound_card(48_000, body));
    assert!(finished.code == Some(1) && finished.stderr.contains("resamples from 48 kHz"), "{finished:?}");
}

#[test]
fn devices_lists_the_bands() {
    let listed = Folder::new().json(&on_sound_card(384_000, "SOAPY_SDR_ROOT=/nowhere g3plc devices --json"));
    assert_fields(
        &listed[0],
        json!({ "device": "audio:default", "direction": "input", "bands": ["cenelec-a", "cenelec-b"] }),
    );
    assert!(listed.iter().any(|device| device["direction"] == "output"));
}

#[test]
fn a_card_that_is_missing_or_lacks_something() {
    for (flags, cause) in [
        ("audio:no-such-card", "no such sound card"),
        ("audio:default --rate 96k", "too low for the band"),
        ("audio:default --rate 400k", "lacks the rate"),
        ("audio:default --band fcc", "too low for the band"),
        ("audio:default --channel 99", "no channel 99"),
        ("audio:default --format f64", "lacks the sample type"),
    ] {
        Folder::new().refuses(&on_sound_card(192_000, &format!("g3plc rx {flags}")), cause);
    }
}

#[test]
fn a_card_that_vanishes() {
    for (command, signal) in [("rx audio:default", "KILL"), ("linktest --line audio:default --frames 999", "STOP")] {
        let body = format!(
            "timeout -s KILL 30 g3plc {command} 2> log & job=$!; wait_for listening log; sleep 1; kill -{signal} $SOUND_SERVER_PID; wait $job"
        );
        let folder = Folder::new();
        let (code, log) = (folder.try_run(&on_sound_card(192_000, &body)).code, folder.run("cat log").stdout);
        assert!(code == Some(2) && log.contains("audio:default: the device is gone"), "{code:?}: {log}");
    }
}

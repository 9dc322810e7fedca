//! `tx`, `rx` and `channel`: what goes in comes out.

use serde_json::json;

use crate::program::{Folder, assert_fields, number};

#[test]
fn a_pipe_needs_no_flags() {
    let frames = Folder::new().json("g3plc tx --mode dbpsk --hex 'DE AD be ef' -o - | g3plc rx - --json");
    assert_eq!(frames.len(), 1);
    assert_fields(
        &frames[0],
        json!({
            "time_s": 0.0, "type": "data", "band": "cenelec-a", "mode": "dbpsk", "symbols": 12, "tone_map": 63, "lqi": 255,
            "ok": true, "psdu": "deadbeef000000000000", "reason": null, "pdc": 0, "ack_request": false, "corrected_bits": 0,
        }),
    );
}

#[test]
fn every_flag_reaches_the_frame() {
    let phy = "--band fcc --mask 50-55 --interleaver legacy";
    let frames = Folder::new().json(&format!(
        "(g3plc tx {phy} --mode 16qam --text hi --tone-map 0xff0f3c --pdc 200 --ack-request --gap 0.01 --gain -20 -o -
          g3plc tx {phy} --ack 1234 --ssca -o -
          g3plc tx {phy} --nack beef -o -) | g3plc rx - {phy} --json"
    ));
    assert_eq!(frames.len(), 3);
    assert_fields(&frames[0], json!({ "mode": "16qam", "tone_map": 0xff0f3c, "pdc": 200, "ack_request": true }));
    assert!(frames[0]["psdu"].as_str().unwrap().starts_with("686900"));
    assert!(frames[0]["carrier_snr_db"][50 - 33].is_null() && frames[0]["carrier_snr_db"][0].is_number());
    assert_fields(
        &frames[1],
        json!({ "type": "ack", "fcs": "1234", "ssca": true, "ok": true, "psdu": null, "mode": null }),
    );
    assert_fields(&frames[2], json!({ "type": "nack", "fcs": "beef", "ssca": false }));
    let first_frame_samples = 2432.0 + 278.0 * (14.0 + 2.0 + number(&frames[0], "symbols"));
    assert!((number(&frames[1], "time_s") - 0.01 - first_frame_samples / 1.2e6).abs() < 1e-7);
}

#[test]
fn any_container_type_and_rate() {
    let folder = Folder::new();
    for (band, written, read) in [
        ("cenelec-a", "-o a.sigmf-meta", "a.sigmf-data"),
        ("cenelec-a", "-o b.sigmf-data --rate 62.5k --centre 63k --format ci16_be", "b"),
        ("cenelec-a", "-o c.wav --rate 192k", "c.wav"),
        ("cenelec-a", "-o d.WAV --rate 96k --centre 60k --format i24", "d.WAV"),
        ("cenelec-a", "-o e.f32 --rate 185123.4", "e.f32 --rate 185123.4"),
        ("cenelec-a", "-o f.cu8 --rate 2.4M --centre 500k", "f.cu8 --rate 2.4M --centre 500k"),
        ("cenelec-a", "-o g.bin --rate 25M --format i8", "g.bin --rate 25M --format i8"),
        ("cenelec-b", "-o h.wav --rate 250k --format u8", "h.wav"),
        ("fcc", "-o i.sigmf-meta --rate 1M --format f64", "i.sigmf-meta"),
        ("fcc", "-o j.sigmf-meta --rate 384k --centre 320k", "j.sigmf-meta"),
        ("arib", "-o k.cf32 --rate 1M", "k.cf32 --rate 1M"),
    ] {
        folder.run(&format!("g3plc tx --band {band} --mode d8psk --hex c0ffee --count 3 --gap 0.005 {written}"));
        let frames = folder.json(&format!("g3plc rx --band {band} --json {read}"));
        assert_eq!(frames.len(), 3, "{written}");
        for frame in &frames {
            assert!(
                frame["psdu"].as_str().unwrap().starts_with("c0ffee00") && number(frame, "snr_db") > 24.0,
                "{written}: {frame}"
            );
        }
        assert!(number(&frames[0], "time_s").abs() < 1e-7, "{written}");
    }
}

#[test]
fn an_sdr_with_offsets_and_swapped_wires() {
    let folder = Folder::new();
    folder.run("g3plc tx --mode 8psk --random 200 --count 4 --gap 0.02 --rate 250025 --centre 65.2k -o clean.cf32");
    let spoil = |pair: &[u8; 8]| {
        let value = |offset: usize| f32::from_le_bytes(*pair[offset..].first_chunk().unwrap());
        [value(4) + 0.7, value(0) - 0.4].map(f32::to_le_bytes)
    };
    folder.write(
        "sdr.cf32",
        folder.read("clean.cf32").as_chunks().0.iter().flat_map(spoil).flatten().collect::<Vec<u8>>(),
    );
    let frames = folder.json("g3plc rx sdr.cf32 --rate 250k --centre 65k --swap-iq --json");
    assert_eq!(frames.iter().filter(|frame| frame["ok"] == true).count(), 4);
    // The slow clock moves the centre too, by 6.5 Hz.
    assert!((number(&frames[3], "clock_offset_ppm") + 100.0).abs() < 1.0, "{}", frames[3]);
    assert!((number(&frames[3], "carrier_offset_hz") + 193.5).abs() < 1.0, "{}", frames[3]);
    assert_eq!(folder.json("g3plc rx sdr.cf32 --rate 250k --centre 65k --json"), frames);
}

#[test]
fn noise_has_the_snr_that_was_asked_for() {
    for signal in ["", "--rate 192k", "--rate 250k --centre 70k"] {
        let line = format!(
            "g3plc tx --mode dqpsk --random 235 {signal} -o - | g3plc channel - --snr 9 -o - | g3plc rx - --json"
        );
        let frame = &Folder::new().json(&line)[0];
        assert!(
            (number(frame, "snr_db") - 9.0).abs() < 0.3 && number(frame, "corrected_bits") > 20.0,
            "{signal}: {frame}"
        );
    }
}

#[test]
fn lost_frames_are_listed_and_counted() {
    let finished = Folder::new().try_run(
        "g3plc tx --mode d8psk --random 200 --count 5 -o - | g3plc channel - --snr 3 -o - | g3plc rx - --json",
    );
    assert_eq!((finished.code, finished.objects().len()), (Some(1), 5));
    assert_fields(
        &finished.objects()[0],
        json!({ "ok": false, "psdu": null, "reason": "uncorrectable", "mode": "d8psk" }),
    );
    assert!(
        finished.stderr.contains("0 frames decoded") && finished.stderr.contains("5 rejected (uncorrectable 5)"),
        "{finished:?}"
    );
}

#[test]
fn duration_ends_the_input() {
    let folder = Folder::new();
    folder.run("g3plc tx --mode dbpsk --random 235 --count 5 -o five.wav");
    let finished = folder.run("g3plc rx five.wav --duration 0.22");
    assert_eq!(finished.stdout.lines().count(), 4, "a heading and three rows: {finished:?}");
    assert!(finished.stderr.contains("2 frames decoded in 0.220 s of input, 1 rejected (truncated 1)"), "{finished:?}");
}

#[test]
fn a_loaded_preamble() {
    let folder = Folder::new();
    folder.run("g3plc tx --band cenelec-b --syncp $ROOT/tests/formats/syncp-1.toml --hex 01020304 -o own.wav");
    let frames = folder.json("g3plc rx own.wav --band cenelec-b --syncp $ROOT/tests/formats/syncp-1.toml --json");
    assert!(number(&frames[0], "time_s").abs() < 1e-7);
    folder.run("g3plc tx --band cenelec-b --hex 01020304 -o usual.wav");
    assert_ne!(folder.read("own.wav"), folder.read("usual.wav"));
}

#[test]
fn the_demo_adapts_a_link_reads_a_network_and_leaves_its_files() {
    let folder = Folder::new();
    let [fastest, probe, adapted, events @ ..] = &folder.json("g3plc demo --json")[..] else { panic!("three rounds") };
    assert!(number(fastest, "delivered") < 20.0 && probe["delivered"] == 40 && number(adapted, "delivered") >= 38.0);
    assert!(adapted["tone_map"] != 63 && number(adapted, "bits_per_s") > 4.0 * number(probe, "bits_per_s"));
    assert!(folder.read("g3plc-demo.png").starts_with(b"\x89PNG"));
    let count = |is_it: &dyn Fn(&serde_json::Value) -> bool| events.iter().filter(|event| is_it(event)).count();
    assert!(count(&|event| event["type"] == "reading") >= 4 && count(&|event| event["hops"] == 2) >= 1, "{events:?}");

    let frames = folder.json(&format!("g3plc rx g3plc-demo.wav --json --psk {}", hex::encode("g3plc simulation")));
    assert!(frames.iter().any(|frame| frame["mac"]["message"] == "udp" && frame["mac"]["mic_ok"] == true));
    let options = "-o 6lowpan.rfc4944_short_address_format:TRUE -o udp.check_checksum:TRUE";
    let meshed = folder.run(&format!(
        "tshark -r g3plc-demo.pcapng {options} -Y '6lowpan.mesh.hops && udp' -T fields -e udp.checksum.status | uniq"
    ));
    assert_eq!(meshed.stdout, "1\n");
}

#[test]
fn bench_times_every_kernel() {
    let kernels = Folder::new().json("g3plc bench --duration 0 --json");
    assert_fields(&kernels[0], json!({ "name": "viterbi", "unit": "Mbit/s" }));
    assert!(kernels.len() > 5 && kernels.iter().all(|kernel| number(kernel, "value") > 0.0));
}

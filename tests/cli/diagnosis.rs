//! `inspect --diagnose`, against a transmitter that answers the open points otherwise.

use serde_json::{Value, json};

use crate::program::Folder;

/// What the diagnosis makes of three frames that were sent with `flags`.
#[track_caller]
fn remedy(folder: &Folder, known: &str, flags: &str, snr_db: u32) -> Value {
    let send = format!("g3plc tx {known} {flags} --count 3 --gap 0.01 -o -");
    folder.run(&format!("{send} | g3plc channel - {known} --snr {snr_db} --clock-ppm 20 -o chip.wav"));
    folder.json(&format!("g3plc inspect chip.wav {known} --diagnose --json")).pop().unwrap()["remedy"].clone()
}

#[test]
fn each_alternative_is_named() {
    let (folder, long) = (Folder::new(), format!("--mode dqpsk --text {}", "reading-".repeat(40)));
    for (known, frame, variant) in [
        ("", "--random 20", "repeat-block"),
        ("--band arib", "--random 20", "arib-header-coherent"),
        ("", "--mode dqpsk --random 60", "label-msb-first"),
        ("", "--mode 8psk --random 60", "label-msb-first"),
        ("--mask 39-49", "--mode dqpsk --tone-map 1f --random 60", "filler-skips-masked"),
        ("--mask 39-49", "--mode qpsk --random 60", "filler-skips-masked"),
        ("", "--mode dbpsk --random 21", "padding-ones"),
        ("", "--mode qpsk --random 60", "pilot-step=1"),
        ("--band cenelec-b", "--mode qpsk --random 30", "pilot-offset=5"),
        ("--band fcc", &long, "scrambler-restarts"),
        ("--band fcc", "--mode 16qam --random 99", "qam-q-first"),
        ("--band fcc", "--mode 16qam --random 99", "qam-sign-last"),
        ("--band fcc", "--mode 16qam --random 99", "qam-alternating"),
    ] {
        let flag = format!("--variant {variant}");
        assert_eq!(remedy(&folder, known, &format!("{frame} {flag}"), 25), json!([flag]));
        assert_eq!(folder.json(&format!("g3plc rx chip.wav {known} {flag} --json")).len(), 3);
        assert_eq!(remedy(&folder, known, frame, 25), json!([]), "{known} {frame}");
    }
}

#[test]
fn several_at_once() {
    let flags = "--mode qpsk --random 60 --mask 30-33 --variant repeat-block,label-msb-first,pilot-step=3";
    let mut found: Vec<String> = serde_json::from_value(remedy(&Folder::new(), "--band cenelec-a", flags, 15)).unwrap();
    found.sort();
    assert_eq!(
        found,
        ["--mask 30-33", "--variant label-msb-first", "--variant pilot-step=3", "--variant repeat-block"]
    );
}

#[test]
fn noise_is_not_blamed_on_an_open_point() {
    let folder = Folder::new();
    folder.run("g3plc tx --mode d8psk --random 99 --count 4 -o - | g3plc channel - --snr 2 -o weak.wav");
    let finished = folder.try_run("g3plc inspect weak.wav --diagnose");
    assert!(finished.code == Some(1) && finished.stdout.contains("noise, distortion or a wrong rate"), "{finished:?}");
}

#[test]
fn a_learnt_table_decodes_a_preamble_that_was_not_known() {
    let folder = Folder::new();
    let phases = [1.0, 2.0, 2.0, 11.0, 5.0, 9.0, 8.0, 6.0, 1.0, 5.0, 13.0, 12.0, 11.0, 14.0, 8.0, 1.0];
    folder.write("secret.toml", format!("version = 1\nband = 'cenelec-b'\nphases = {phases:?}"));
    let send = "g3plc tx --band cenelec-b --syncp secret.toml --mode dqpsk --random 30 --count 8 --gap 0.0031 --at 777";
    for (line, signal) in [
        ("--snr 40", ""),
        ("--snr 12 --clock-ppm 40 --echo 9:0.4", ""),
        ("--snr 15 --carrier-offset 120", "--rate 96k --centre 105k"),
    ] {
        folder.run(&format!("{send} {signal} -o - | g3plc channel - --band cenelec-b {line} -o chip.wav"));
        folder.run(&format!("{send} --seed 2 -o - | g3plc channel - --band cenelec-b --snr 12 --seed 2 -o later.wav"));
        assert_eq!(folder.try_run("g3plc rx later.wav --band cenelec-b").code, Some(1));
        let said = folder.run("g3plc inspect chip.wav --band auto --diagnose --learn-syncp learnt.toml").stdout;
        assert!(said.contains("another SYNCP table"), "{said}");
        let frames = folder.json("g3plc rx later.wav --band cenelec-b --syncp learnt.toml --json");
        assert_eq!(frames.iter().filter(|frame| frame["ok"] == true).count(), 8, "{line}");
        if line == "--snr 40" {
            let learnt = String::from_utf8(folder.read("learnt.toml")).unwrap();
            assert!(learnt.contains(&format!("{phases:?}")), "{learnt}");
        }
    }
}

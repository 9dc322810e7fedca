//! What `rx` works out for itself, and what it says when nothing decodes.

use crate::program::{Folder, number};
use crate::signals::{as_f32, hears, hears_times, iq};

#[track_caller]
fn explains(folder: &Folder, input: &str, finding: &str) {
    let finished = folder.try_run(&format!("g3plc rx {input}"));
    assert!(finished.code == Some(1) && finished.stderr.contains(finding), "{input}: {finished:?}");
}

#[test]
fn two_channels_are_dual_mono_or_one_is_live() {
    let folder = Folder::new();
    folder.run(
        "g3plc tx --text hello --mode dqpsk --rate 192k --at 100k -o one.wav; sox one.wav -c 2 dual.wav
         sox -D one.wav late.wav remix 0 1; sox -D one.wav crosstalk_96kHz.wav remix 1v0.003 1
         sox -R -n -r 192k -b 16 hiss.wav synth 0.6 whitenoise vol 0.3; sox -M hiss.wav one.wav noisy.wav
         g3plc tx --text hello --mode dqpsk -o now.wav; sox -D now.wav right.wav remix 0 1; sox -D now.wav same.wav remix 1 1",
    );
    hears(&folder, "same.wav", "the channels are identical");
    hears(&folder, "right.wav", "channel 1 of 2 (rate from the WAV header); it is the only live channel");
    hears(&folder, "dual.wav", "channel 0 of 2");
    for name in ["late.wav", "noisy.wav", "crosstalk_96kHz.wav", "- < <(cat noisy.wav)"] {
        hears(&folder, name, "real samples at 192000 Hz, channel 1 of 2");
    }
    explains(&folder, "late.wav --channel left", "It is silent");
}

#[test]
fn i_and_q_may_be_exchanged_or_a_sample_apart() {
    let folder = Folder::new();
    folder.write("plain.f32", as_f32(&iq(&folder, 96_000, 60_000)));
    let convert =
        |name: &str, effects: &str| folder.run(&format!("sox -D -t f32 -r 96k -c 2 plain.f32 -b 16 {name} {effects}"));
    for (name, effects, note) in [
        ("mirrored_60kHz.wav", "swap", "the spectrum is mirrored"),
        ("late_60kHz.wav", "delay 0 1s", "a sample late"),
        ("both_60kHz.wav", "swap delay 0 1s", "exchanged; one channel is a sample late"),
    ] {
        convert(name, effects);
        hears(&folder, name, note);
    }
    hears(&folder, "mirrored_60kHz.wav --swap-iq", "exchanged by --swap-iq");
    convert("plain_60kHz.wav", "");
    assert_eq!(folder.try_run("g3plc rx plain_60kHz.wav --swap-iq").code, Some(1));
    folder.refuses("cp plain_60kHz.wav untuned.wav; g3plc rx untuned.wav", "If the two channels are I and Q");
}

#[test]
fn the_band_is_found_or_named() {
    let folder = Folder::new();
    for band in ["cenelec-a", "cenelec-b", "fcc", "arib"] {
        let send = format!("g3plc tx --band {band} --text hello --mode dqpsk --rate 1.25M --at 2M -o -");
        folder.run(&format!("{send} | g3plc channel - --band {band} --snr 28 -o {band}.wav"));
        hears(&folder, &format!("- --band auto < <(cat {band}.wav)"), &format!("the band is {band}"));
        let other = if band == "cenelec-a" { "--band fcc" } else { "" };
        explains(&folder, &format!("{band}.wav {other}"), &format!("another band, {band}: give --band {band}"));
    }
    folder.run(
        "g3plc tx --band cenelec-b --nack 01 --at 3M -o - | g3plc channel - --band cenelec-b --snr 10 -o late.wav",
    );
    explains(&folder, "late.wav", "another band, cenelec-b");
    folder.run("g3plc tx --band fcc --text hello --mode dqpsk --rate 400k --centre 320k -o tuned.wav");
    folder.refuses("g3plc rx tuned.wav", "It covers fcc and arib: give --band fcc");
    hears(&folder, "tuned.wav --band auto", "the band is fcc");
    folder.refuses("g3plc tx --band auto --hex 01 -o x.wav", "only rx and inspect");
}

#[test]
fn a_stretch_keeps_the_times_of_the_whole() {
    let folder = Folder::new();
    folder.run("g3plc tx --text hello --mode dqpsk --count 9 --gap 0.03 -o nine.wav; sox nine.wav -t dat nine.txt");
    let all = hears_times(&folder, "nine.wav", "", 9);
    let stretch = format!("--start {} --duration {}", all[3] - 0.01, all[5] - all[3]);
    for input in ["nine.wav", "- < <(cat nine.wav)", "nine.txt"] {
        let times = hears_times(&folder, &format!("{stretch} {input}"), "", 2);
        assert!((times[0] - all[3]).abs() < 1e-6 && (times[1] - all[4]).abs() < 1e-6, "{input}: {times:?}");
    }
}

#[test]
fn a_gigasample_a_second() {
    let folder = Folder::new();
    let frames = folder.json("g3plc tx --band fcc --text hello --mode dqpsk --rate 1G --format i8 -o - | g3plc rx - --band fcc --rate 1G --format i8 --json");
    assert!(
        frames[0]["ok"] == true && number(&frames[0], "snr_db") > 35.0 && number(&frames[0], "time_s").abs() < 1e-7,
        "{frames:?}"
    );
}

#[test]
fn each_cause_of_silence_is_named() {
    let folder = Folder::new();
    folder.run(
        "send() { g3plc tx --random 12 --count 3 --gap 0.02 --at 8000 \"$@\" -o - ; }
         g3plc channel /dev/zero --rate 400k --duration 2 --snr 10 -o noise.wav
         send | g3plc channel - --snr 20 -o good.wav
         sox good.wav -r 48k -t wav - | sox -V1 -t wav - -r 192k from-48k.wav; sox good.wav -r 96k -t wav - | sox -V1 -t wav - -r 192k from-96k.wav
         g3plc tx --mode d8psk --random 200 -o - | g3plc channel - --snr 7 -o - | sox -V1 -D -t wav - -e float -b 32 clipped.wav gain 40 gain -9
         send --mode d8psk | g3plc channel - --snr 1 -o weak.wav
         send --mask 39-49 | g3plc channel - --snr 15 -o masked.wav
         send --mask 29-58 | g3plc channel - --snr 15 -o narrow.wav
         send --mode dqpsk --interleaver legacy > legacy.wav
         send --variant repeat-block > foreign.wav",
    );
    for (input, finding) in [
        ("noise.wav", "no energy in the band (cenelec-a, 35 to 91 kHz)"),
        ("from-48k.wav", "cut off: there is nothing above 2"),
        ("from-96k.wav", "cut off: there is nothing above 4"),
        ("clipped.wav", "It clips"),
        ("weak.wav", "every payload fails (3), at 1."),
        ("masked.wav", "tone mask, which silences bins 39-49: give --mask 39-49."),
        ("narrow.wav", "give --mask 29-58."),
        ("good.wav --mask 39-49", "give --mask none."),
        ("legacy.wav", "give --interleaver legacy."),
        ("foreign.wav", "preambles whose headers fail. `g3plc inspect --diagnose`"),
        ("good.wav --rate 440k", "no G3 preamble. If it should be G3, check --rate"),
    ] {
        explains(&folder, input, finding);
        let said = folder.try_run(&format!("g3plc rx {input}")).stderr;
        for other in ["It clips", "cut off", "no energy"].into_iter().filter(|other| !finding.contains(other)) {
            assert!(!said.contains(other), "{input}: {said}");
        }
    }
}

//! One frame as numbers, for tests that put it into files of their own making.

use crate::program::{Folder, number};

/// "hello" in DQPSK, with a millisecond of silence before it.
fn sent(folder: &Folder, flags: &str) -> Vec<f32> {
    folder.run(&format!("g3plc tx --text hello --mode dqpsk --at 400 {flags} -o sent.f32"));
    folder.read("sent.f32").as_chunks().0.iter().copied().map(f32::from_le_bytes).collect()
}

pub fn real(folder: &Folder, rate_hz: u32) -> Vec<f32> {
    sent(folder, &format!("--rate {rate_hz}"))
}

pub fn iq(folder: &Folder, rate_hz: u32, centre_hz: u32) -> Vec<f32> {
    sent(folder, &format!("--rate {rate_hz} --centre {centre_hz}"))
}

pub fn as_f32(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub fn as_i16(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| ((value * 32767.0).round() as i16).to_le_bytes()).collect()
}

/// `rx` must find that frame `count` times, each of them clean, and say `note`. Returns their times.
#[track_caller]
pub fn hears_times(folder: &Folder, input: &str, note: &str, count: usize) -> Vec<f64> {
    let finished = folder.run(&format!("g3plc rx --json {input}"));
    let frames = finished.objects();
    let is_clean = |frame: &serde_json::Value| {
        frame["psdu"].as_str().is_some_and(|psdu| psdu.starts_with("68656c6c6f00")) && number(frame, "snr_db") > 25.0
    };
    assert!(
        frames.len() == count && frames.iter().all(is_clean) && finished.stderr.contains(note),
        "{input}: {} {:.400}",
        finished.stderr,
        finished.stdout
    );
    frames.iter().map(|frame| number(frame, "time_s")).collect()
}

#[track_caller]
pub fn hears(folder: &Folder, input: &str, note: &str) {
    hears_times(folder, input, note, 1);
}

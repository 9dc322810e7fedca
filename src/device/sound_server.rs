//! A sound server opens a stream at any rate without complaint, and resamples it to its own. The
//! only way to know beforehand is to ask the server: `pactl` does so for PulseAudio and PipeWire.

use std::process::{Command, Stdio};

/// The rate at which the server runs its default source or sink, if there is a server.
pub fn rate_hz(is_input: bool) -> Option<u32> {
    let (default, all) = if is_input { ("get-default-source", "sources") } else { ("get-default-sink", "sinks") };
    rate_in_listing(&pactl(&["list", "short", all])?, pactl(&[default])?.trim())
}

fn pactl(arguments: &[&str]) -> Option<String> {
    let output = Command::new("pactl").args(arguments).env("LC_ALL", "C").stdin(Stdio::null()).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}

fn rate_in_listing(listing: &str, name: &str) -> Option<u32> {
    let line = listing.lines().find(|line| line.split('\t').nth(1) == Some(name))?;
    line.split_whitespace().find_map(|word| word.strip_suffix("Hz")?.parse().ok())
}

/// What a server at `rate_hz` does, and the ways around it.
pub fn advice(rate_hz: u32) -> String {
    format!(
        "the sound server runs at {rate_hz} Hz and silently resamples, so nothing above {} kHz gets through. \
         Raise its rate (PulseAudio: default-sample-rate = 192000 in daemon.conf; PipeWire: pw-metadata -n settings 0 \
         clock.force-rate 192000), or open the card itself: see g3plc devices",
        f64::from(rate_hz) / 2e3
    )
}

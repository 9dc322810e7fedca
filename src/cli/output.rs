//! Results go to standard output, and everything else to standard error.

use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;

/// Prints one line of results. Unlike `println!`, it reports a closed pipe and does not panic.
pub fn print(line: impl Display) -> io::Result<()> {
    io::stdout().write_all(format!("{line}\n").as_bytes())
}

/// Prints one JSON object on one line.
pub fn print_json(value: &impl Serialize) -> io::Result<()> {
    let mut line = serde_json::to_vec(value)?;
    line.push(b'\n');
    io::stdout().write_all(&line)
}

/// Prints one line for the user. A file's name or contents cannot break the line or steer the terminal.
pub fn note(text: impl Display) {
    // With standard error gone there is nobody to tell.
    let _ = writeln!(io::stderr(), "g3plc: {}", harmless(text));
}

/// `text` with its control characters spelt out.
pub fn harmless(text: impl Display) -> String {
    let spell = |character: char| {
        if character.is_control() { character.escape_default().to_string() } else { character.into() }
    };
    text.to_string().chars().map(spell).collect()
}

/// `value` to `places` decimals, so that JSON shows no digits that mean nothing.
pub fn rounded(value: impl Into<f64>, places: i32) -> f64 {
    let scale = 10_f64.powi(places);
    // Adding zero turns -0 into 0.
    (value.into() * scale).round() / scale + 0.0
}

/// "1 frame", "2 frames".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

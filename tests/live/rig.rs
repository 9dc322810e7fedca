//! Shell snippets that set up the virtual devices.

use serde_json::Value;

/// Defines `wait_for TEXT FILE`, and ends the script's own background jobs when it ends.
const PRELUDE: &str = r#"
    trap 'kill $(jobs -p) 2>/dev/null || true' EXIT
    wait_for() { for _ in $(seq 4000); do grep -qs -- "$1" "$2" && return; sleep 0.02; done; echo "no $1 in $2" >&2; exit 9; }
"#;

pub fn script(body: &str) -> String {
    format!("{PRELUDE}{body}")
}

/// `body` with a wire at `unix:line`, whose process is `$wire`.
pub fn on_wire(flags: &str, body: &str) -> String {
    script(&format!(
        "g3plc wire --socket line {flags} 2> wire.log & wire=$!; wait_for 'the wire is at' wire.log\n{body}"
    ))
}

/// `body` with a default sound card whose output returns on its input.
#[cfg(any(feature = "audio", feature = "soapy"))]
pub fn on_sound_card(rate_hz: u32, body: &str) -> String {
    format!("$ROOT/scripts/with-sound-card {rate_hz} bash -o pipefail -ec '{}'", script(body).replace('\'', r"'\''"))
}

pub fn count_ok(frames: &[Value]) -> usize {
    frames.iter().filter(|frame| frame["ok"] == true).count()
}

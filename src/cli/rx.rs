//! `g3plc rx`

use std::collections::BTreeMap;

use clap::Args;
use serde::Serialize;

use super::options::{InputOptions, PhyOptions, ReceiverName};
use super::output::{counted, note, print, rounded};
use super::{Failure, Outcome};
use crate::capture::{CaptureError, Fault};
use crate::dsp::converter::{Converter, Signal};
use crate::flow;
use crate::phy::{Band, Header, Rejection, RxEvent, RxFrame};
use crate::stop::Stop;

/// Decode the frames in a capture
#[derive(Args)]
#[command(after_help = "Examples:
  g3plc rx captures/cenelec-a-mixed.sigmf-meta
  g3plc rx dump.cu8 --rate 250k --centre 65k --json

Exit status: 0 if a frame was decoded, 1 if none was, 2 for bad input.")]
pub struct Arguments {
    /// Print one JSON object for each frame with a good header
    #[arg(long)]
    json: bool,
    /// How hard to try
    #[arg(long, value_enum, ignore_case = true, default_value = "fast")]
    receiver: ReceiverName,
    #[command(flatten)]
    phy: PhyOptions,
    #[command(flatten)]
    input: InputOptions,
}

pub fn run(arguments: &Arguments, stop: &Stop) -> Result<Outcome, Failure> {
    let config = arguments.phy.config()?;
    let Some(reader) = arguments.input.open(stop)? else { return Ok(Outcome::FoundNothing) };
    let (band, rate_hz) = (config.band(), reader.signal().rate_hz);
    let converter = Converter::new(reader.signal(), Signal::real(band.sample_rate_hz()), &config.occupied_hz())?;
    // Held back until something is known to be in the input, so that a refusal is the only line.
    let mut notes = Some(reader.notes().to_vec());
    let mut introduce = || {
        notes.take().into_iter().flatten().for_each(note);
    };

    let mut tally = Tally::default();
    let report = flow::receive(reader, converter, &config, stop, |events| {
        if events.iter().any(|event| event.rejection().is_none()) {
            introduce();
        }
        let mut lines = Vec::new();
        for event in events {
            match event.frame().map(|frame| FrameLine::new(frame, band)) {
                Some(line) if arguments.json => lines.push(serde_json::to_string(&line)?),
                Some(line) => {
                    lines.extend((tally.headers == 0).then(|| HEADING.into()).into_iter().chain([line.row()]))
                }
                None => {}
            }
            tally.count(&event);
        }
        // One write for all, which counts where thousands of frames go by in a second.
        if !lines.is_empty() {
            print(lines.join("\n"))?;
        }
        Ok::<_, Failure>(())
    })?;

    if let (0, Some(how)) = (tally.decoded, &report.cut) {
        let fault = Fault::Cut(format!("{how}, and no frame in the rest decodes"));
        return Err(CaptureError { location: arguments.input.location(), fault }.into());
    }
    introduce();
    arguments.phy.warn_of_stand_in_preamble();
    arguments.input.warn_of_damage(&report);
    note(tally.summary(report.samples as f64 / rate_hz));
    Ok(if tally.decoded > 0 { Outcome::Done } else { Outcome::FoundNothing })
}

#[derive(Default)]
struct Tally {
    headers: u64,
    decoded: u64,
    rejected: BTreeMap<Rejection, u64>,
}

impl Tally {
    fn count(&mut self, event: &RxEvent) {
        self.headers += u64::from(event.frame().is_some());
        match event.rejection() {
            Some(reason) => *self.rejected.entry(reason).or_default() += 1,
            None => self.decoded += 1,
        }
    }

    fn summary(&self, seconds: f64) -> String {
        let reasons: Vec<String> = self.rejected.iter().map(|(reason, count)| format!("{reason} {count}")).collect();
        let rejected = match (self.rejected.values().sum::<u64>(), self.decoded) {
            (0, 0) => "no preamble found (are --band and --mask right?)".into(),
            (0, _) => "none rejected".into(),
            (count, _) => format!("{count} rejected ({})", reasons.join(", ")),
        };
        format!("{} decoded in {seconds:.3} s of input, {rejected}", counted(self.decoded, "frame"))
    }
}

const HEADING: &str = "    time s  type  mode             symbols     map  SNR dB  LQI  clock ppm  fixed bits  content";

/// One frame, as `--json` prints it.
#[derive(Serialize)]
struct FrameLine {
    time_s: f64,
    #[serde(rename = "type")]
    kind: &'static str,
    band: &'static str,
    mode: Option<&'static str>,
    symbols: usize,
    tone_map: Option<u32>,
    snr_db: f64,
    lqi: u8,
    ok: bool,
    psdu: Option<String>,
    reason: Option<&'static str>,
    #[serde(flatten)]
    rest: HeaderFields,
    clock_offset_ppm: f64,
    carrier_offset_hz: f64,
    corrected_bits: usize,
    corrected_bytes: usize,
    /// Minus infinity, for a masked carrier, becomes null.
    carrier_snr_db: Vec<f64>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum HeaderFields {
    Data { blocks: usize, pdc: u8, ack_request: bool },
    Ack { fcs: String, ssca: bool },
}

impl FrameLine {
    fn new(frame: &RxFrame, band: Band) -> Self {
        let shape = frame.header.shape();
        let (kind, rest) = match frame.header {
            Header::Data(data) => {
                ("data", HeaderFields::Data { blocks: data.shape.blocks, pdc: data.pdc, ack_request: data.ack_request })
            }
            Header::Ack(ack) => (
                if ack.positive { "ack" } else { "nack" },
                HeaderFields::Ack { fcs: format!("{:04x}", ack.fcs), ssca: ack.more_segments },
            ),
        };
        Self {
            time_s: rounded(frame.start_sample / band.sample_rate_hz(), 8),
            kind,
            band: band.name(),
            mode: shape.map(|shape| shape.mode.name()),
            symbols: shape.map_or(0, |shape| shape.symbols),
            tone_map: shape.map(|shape| shape.tone_map.bits()),
            snr_db: rounded(frame.snr_db, 2),
            lqi: frame.lqi(),
            ok: frame.psdu.is_ok(),
            psdu: shape.and(frame.psdu.as_ref().ok()).map(hex::encode),
            reason: frame.psdu.as_ref().err().map(|reason| reason.name()),
            rest,
            clock_offset_ppm: rounded(frame.clock_offset_ppm, 1),
            carrier_offset_hz: rounded(frame.carrier_offset_hz, 1),
            corrected_bits: frame.corrected_bits,
            corrected_bytes: frame.corrected_bytes,
            carrier_snr_db: frame.carrier_snr_db.iter().map(|&snr_db| rounded(snr_db, 1)).collect(),
        }
    }

    fn row(&self) -> String {
        let content = match (self.reason, &self.rest) {
            (Some(reason), _) => format!("lost: {reason}"),
            (None, HeaderFields::Ack { fcs, ssca }) => {
                format!("FCS {fcs}{}", if *ssca { ", more segments" } else { "" })
            }
            (None, HeaderFields::Data { .. }) => self.psdu.clone().unwrap_or_default(),
        };
        let Self { time_s, kind, symbols, snr_db, lqi, clock_offset_ppm, corrected_bits, .. } = self;
        let (mode, map) = (self.mode.unwrap_or("-"), self.tone_map.map_or("-".into(), |map| format!("{map:02x}")));
        format!(
            "{:10.6}  {kind:4}  {mode:15}  {symbols:7}  {map:>6}  {snr_db:6.1}  {lqi:3}  {clock_offset_ppm:9.1}  {corrected_bits:10}  {content}",
            rounded(*time_s, 6)
        )
    }
}

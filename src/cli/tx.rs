//! `g3plc tx`

use std::path::PathBuf;

use clap::{ArgGroup, Args};
use rand::RngExt;
use serde_json::json;

use super::options::{PhyOptions, finish_output};
use super::output::{counted, harmless, print, print_json};
use super::values::{self, Bytes};
use super::{Failure, Outcome};
use crate::capture::{CaptureWriter, Format, Location, OutputSettings};
use crate::dsp::converter::{Converter, Signal};
use crate::dsp::decibel;
use crate::flow::{self, FrameSchedule};
use crate::line;
use crate::phy::{Ack, DataFrame, Frame, Header, Mode, ToneMap, Transmitter};
use crate::stop::Stop;

/// Write the waveform of a frame
#[derive(Args)]
#[command(group(ArgGroup::new("content").required(true).args(["hex", "text", "random", "ack", "nack"])))]
#[command(after_help = "Examples:
  g3plc tx --mode dqpsk --hex 48656c6c6f -o hello.sigmf-meta
  g3plc tx --text hello --rate 192k -o - | g3plc rx -")]
pub struct Arguments {
    /// The PSDU; zeros fill the shortest frame that holds it
    #[arg(long, value_name = "PSDU", value_parser = values::hex_bytes)]
    hex: Option<Bytes>,
    /// The PSDU as text
    #[arg(long)]
    text: Option<String>,
    /// A random PSDU of this many bytes, new for each frame
    #[arg(long, value_name = "BYTES", value_parser = values::whole(1..=65_535))]
    random: Option<u64>,
    /// An ACK for the frame with this check sequence
    #[arg(long, value_name = "FCS", value_parser = values::hex_u16)]
    ack: Option<u16>,
    /// A NACK for the frame with this check sequence
    #[arg(long, value_name = "FCS", value_parser = values::hex_u16)]
    nack: Option<u16>,
    /// In an ACK or NACK: more segments will follow
    #[arg(long, conflicts_with_all = ["hex", "text", "random"])]
    ssca: bool,
    /// robust, dbpsk, dqpsk, d8psk; coherent: robust-coherent, bpsk, qpsk, 8psk, 16qam
    #[arg(long, default_value = "robust")]
    mode: Mode,
    /// The groups of tones that carry data; bit 0 is the lowest [default: all]
    #[arg(long, value_name = "HEX", value_parser = values::tone_map)]
    tone_map: Option<ToneMap>,
    /// The phase detection counter
    #[arg(long, default_value = "0", value_parser = values::whole(0..=255))]
    pdc: u64,
    /// Ask the receiver for an ACK
    #[arg(long)]
    ack_request: bool,
    /// How many frames
    #[arg(long, default_value = "1", value_parser = values::whole(1..=1_000_000_000))]
    count: u64,
    /// Seconds of silence after each frame
    #[arg(long, value_name = "S", default_value = "0", value_parser = values::within(0.0..=3600.0), allow_hyphen_values = true)]
    gap: f64,
    /// Fixes the bytes of --random
    #[arg(long, default_value = "1", value_parser = values::whole(0..=u64::MAX))]
    seed: u64,
    /// Print a JSON object about what was written
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    phy: PhyOptions,

    /// NAME.sigmf-meta, NAME.wav, any other name for raw samples, or - for standard output
    #[arg(short, long, help_heading = "Output")]
    output: PathBuf,
    /// Samples a second [default: the band's own]
    #[arg(long, value_name = "HZ", value_parser = values::positive, help_heading = "Output")]
    rate: Option<f64>,
    /// Write I/Q samples around this frequency
    #[arg(long, alias = "center", value_name = "HZ", value_parser = values::number, allow_hyphen_values = true, help_heading = "Output")]
    centre: Option<f64>,
    /// The type of the samples, such as f32, i16 or cu8; on standard output, raw in place of WAV
    #[arg(long, help_heading = "Output")]
    format: Option<Format>,
    /// Gain in dB; at 0 the payload's RMS is 18 dB below full scale
    #[arg(long, value_name = "DB", default_value = "0", value_parser = values::within(-120.0..=40.0), allow_hyphen_values = true, help_heading = "Output")]
    gain: f64,
    /// Further gain in dB for each group of tones, lowest first, such as 0,0,-3,-3,0,6
    #[arg(long, value_name = "DB", value_delimiter = ',', value_parser = values::number, allow_hyphen_values = true, help_heading = "Output")]
    group_gains: Vec<f64>,
    /// Leave masked carriers silent, but do not filter their band
    #[arg(long, help_heading = "Output")]
    no_notch_filter: bool,
}

impl Arguments {
    /// The frame to send; with `--random`, one of the right length.
    fn frame(&self) -> Frame {
        if let Some(ack) = self.ack.map(Ack::positive).or(self.nack.map(Ack::negative)) {
            return Ack { more_segments: self.ssca, ..ack }.into();
        }
        let given = self.hex.clone().map(|bytes| bytes.0).or(self.text.clone().map(String::into_bytes));
        let psdu = given.unwrap_or_else(|| vec![0; self.random.unwrap_or(0) as usize]);
        DataFrame { mode: self.mode, psdu, tone_map: self.tone_map, pdc: self.pdc as u8, ack_request: self.ack_request }
            .into()
    }

    fn frames(&self) -> impl Iterator<Item = Frame> + use<> {
        let (frame, mut random) = (self.frame(), self.random.map(|_| line::random(&[self.seed])));
        (0..self.count).map(move |_| {
            let mut frame = frame.clone();
            if let (Frame::Data(data), Some(random)) = (&mut frame, &mut random) {
                random.fill(&mut data.psdu[..]);
            }
            frame
        })
    }
}

pub fn run(arguments: &Arguments, stop: &Stop) -> Result<Outcome, Failure> {
    let config = arguments.phy.config()?;
    let (band, header) = (config.band(), arguments.frame().header(&config)?);
    let mut transmitter = Transmitter::new(&config);
    if arguments.no_notch_filter {
        transmitter = transmitter.without_notch_filter();
    }
    if !arguments.group_gains.is_empty() {
        transmitter.set_group_gains_db(&arguments.group_gains.iter().map(|&gain| gain as f32).collect::<Vec<_>>())?;
    }

    let output = OutputSettings { location: Location::from(&*arguments.output), format: arguments.format };
    let centre_hz =
        arguments.centre.or(output.sample_type().is_some_and(|sample_type| sample_type.complex).then_some(0.0));
    let signal = Signal { rate_hz: arguments.rate.unwrap_or(band.sample_rate_hz()), centre_hz };
    let converter = Converter::new(Signal::real(band.sample_rate_hz()), signal, &config.occupied_hz())?;
    let gap_samples = (arguments.gap * band.sample_rate_hz()).round() as u64;
    let samples = converter.output_len(arguments.count * (config.frame_samples(header.shape()) as u64 + gap_samples));
    let what = describe(&header, arguments.count);
    let description = format!("Synthetic G3-PLC, made by g3plc tx: {what}; band {band}, mask {}", config.mask());
    let mut writer = CaptureWriter::create(&output, signal, Some(samples), &description)?;
    arguments.phy.warn_of_stand_in_preamble();

    let gain = decibel::amplitude(arguments.gain) as f32;
    let schedule = FrameSchedule { transmitter, frames: Box::new(arguments.frames()), gain, gap_samples };
    flow::transmit(schedule, converter, &mut writer, stop)?;
    finish_output(writer, &output.location, stop)?;

    let (shape, duration_s) = (header.shape(), samples as f64 / signal.rate_hz);
    match (&output.location, arguments.json) {
        (Location::Standard, _) => {}
        (location, false) => print(format_args!("{}: {what}; {duration_s:.4} s of {signal}", harmless(location)))?,
        (_, true) => print_json(&json!({
            "band": band.name(),
            "mode": shape.map(|shape| shape.mode.name()),
            "symbols": shape.map_or(0, |shape| shape.symbols),
            "psdu_bytes": shape.map_or(0, |shape| shape.psdu_bytes),
            "frames": arguments.count,
            "samples": samples,
            "rate_hz": signal.rate_hz,
            "duration_s": duration_s,
        }))?,
    }
    Ok(Outcome::Done)
}

fn describe(header: &Header, count: u64) -> String {
    match header {
        Header::Ack(ack) => {
            format!("{} for FCS {:04x}", counted(count, if ack.positive { "ACK" } else { "NACK" }), ack.fcs)
        }
        Header::Data(data) => {
            let frames = counted(count, &format!("{} frame", data.shape.mode));
            format!("{frames} of {} bytes in {} symbols", data.shape.psdu_bytes, data.shape.symbols)
        }
    }
}

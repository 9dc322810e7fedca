//! `g3plc ber`

use std::io;
use std::path::PathBuf;

use clap::Args;
use serde::Serialize;

use super::options::{PhyOptions, ReceiverOptions};
use super::output::{counted, note, print, print_json, progress_bar, rounded};
use super::values::{self, Sweep};
use super::{Failure, Outcome};
use crate::capture;
use crate::lab::ber::{Bench, Limit, Point, eb_n0_above_snr_db};
use crate::lab::theory;
use crate::phy::{Mode, PayloadShape, PhyConfig, PhyError, ToneMap};
use crate::report::ber::{Axis, figure};
use crate::report::chart;
use crate::stop::Stop;

/// Measure error rates against SNR in white noise
///
/// Every frame goes through the real transmitter and the real receiver, which has to find it. A
/// frame that is missed, or whose header fails, is a frame error, and half of its bits count as
/// wrong. Where only the payload fails, the wrong bits of the receiver's best guess count.
#[derive(Args)]
#[command(after_help = "Examples:
  g3plc ber --mode robust,dbpsk,dqpsk,d8psk --snr -4:0.5:11 --plot ber.png
  g3plc ber --mode dbpsk --snr 0:0.5:9 --uncoded --axis ebn0 --plot dbpsk.svg")]
pub struct Arguments {
    /// One mode or several: robust, dbpsk, dqpsk, d8psk, robust-coherent, bpsk, qpsk, 8psk, 16qam
    #[arg(long, value_delimiter = ',', default_value = "dbpsk")]
    mode: Vec<Mode>,
    /// SNRs in dB: one carrier's power over the noise in its FFT bin
    #[arg(long, value_name = "FROM:STEP:TO", value_parser = values::sweep, allow_hyphen_values = true)]
    snr: Sweep,
    /// Exactly this many frames at each point
    #[arg(long, value_name = "N", value_parser = values::whole(1..=1_000_000_000_000), conflicts_with_all = ["errors", "max_frames"])]
    frames: Option<u64>,
    /// Without --frames, a point ends after this many frame errors...
    #[arg(long, value_name = "N", default_value = "100", value_parser = values::whole(1..=1_000_000_000))]
    errors: u64,
    /// ...or after this many frames
    #[arg(long, value_name = "N", default_value = "2000", value_parser = values::whole(1..=1_000_000_000_000))]
    max_frames: u64,
    /// Send the shortest frame that holds this many bytes [default: the longest with one block]
    #[arg(long, value_name = "N", value_parser = values::whole(1..=65_535))]
    bytes: Option<u64>,
    /// The groups of tones that carry data [default: all]
    #[arg(long, value_name = "HEX", value_parser = values::tone_map)]
    tone_map: Option<ToneMap>,
    #[command(flatten)]
    receiver: ReceiverOptions,
    /// Fixes every count, whatever the number of threads
    #[arg(long, default_value = "1", value_parser = values::whole(0..=u64::MAX))]
    seed: u64,
    /// How many threads [default: one for each core]
    #[arg(long, value_name = "N", value_parser = values::whole(1..=1024))]
    threads: Option<u64>,
    #[command(flatten)]
    phy: PhyOptions,

    /// Print one JSON object for each point
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Write the fields of --json as CSV, to a file or to - in place of the table
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-", help_heading = "Output")]
    csv: Option<PathBuf>,
    /// Draw the curves, as PNG or SVG
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plot: Option<PathBuf>,
    /// Also draw the error rate of the uncoded bits, and its theory
    #[arg(long, help_heading = "Output")]
    uncoded: bool,
    /// The plot's horizontal axis
    #[arg(long, value_enum, ignore_case = true, default_value = "snr", help_heading = "Output")]
    axis: Axis,
}

impl Arguments {
    fn shapes(&self, config: &PhyConfig) -> Result<Vec<PayloadShape>, PhyError> {
        let map = self.tone_map.unwrap_or(ToneMap::full(config.band()));
        let shape = |&mode| match self.bytes {
            Some(bytes) => config.shortest_payload(mode, map, bytes as usize),
            None => config.longest_payload(mode, map, 1),
        };
        self.mode.iter().map(shape).collect()
    }

    fn limit(&self) -> Limit {
        Limit {
            frames: self.frames.unwrap_or(self.max_frames),
            frame_errors: self.frames.is_none().then_some(self.errors),
        }
    }
}

pub fn run(arguments: &Arguments, stop: &Stop) -> Result<Outcome, Failure> {
    let config = arguments.phy.config()?;
    let shapes = arguments.shapes(&config)?;
    let csv_file = arguments.csv.as_deref().filter(|path| path.as_os_str() != "-");
    let prints_csv = arguments.csv.is_some() && csv_file.is_none();
    if prints_csv && arguments.json {
        return Err("--json and --csv cannot both go to standard output: give --csv a file".into());
    }
    if csv_file.is_some() && csv_file == arguments.plot.as_deref() {
        return Err("--csv and --plot name the same file".into());
    }
    csv_file.map(capture::check_writable).transpose()?;
    arguments.plot.as_deref().map(chart::check_path).transpose()?;

    let bench = Bench::new(&config, arguments.seed, arguments.threads.unwrap_or(0) as usize)?;
    let wanted: Vec<_> =
        shapes.iter().flat_map(|&shape| arguments.snr.0.iter().map(move |&snr_db| (shape, snr_db))).collect();
    let mut csv = String::new();
    let points = measure(&bench, &wanted, arguments.limit(), stop, |point, is_first| {
        let line = PointLine::new(&config, point, arguments.receiver.name());
        let rows = line.to_csv(is_first)?;
        csv += &format!("{rows}\n");
        if arguments.json {
            print_json(&line)
        } else if prints_csv {
            print(rows)
        } else {
            line.print_row(is_first)
        }
    })?;

    if points.len() < wanted.len() {
        note(format_args!("interrupted after {} of {}", points.len(), counted(wanted.len() as u64, "point")));
    }
    if points.is_empty() {
        return Ok(Outcome::FoundNothing);
    }
    csv_file.map(|path| capture::write_file(path, csv.as_bytes())).transpose()?;
    if let Some(path) = &arguments.plot {
        figure(&config, &points, arguments.axis, arguments.uncoded).save(path)?;
    }
    Ok(Outcome::Done)
}

/// Measures the `wanted` points under a progress bar, and shows each as it is done.
pub fn measure(
    bench: &Bench,
    wanted: &[(PayloadShape, f64)],
    limit: Limit,
    stop: &Stop,
    mut show: impl FnMut(&Point, bool) -> io::Result<()>,
) -> Result<Vec<Point>, Failure> {
    const STEPS: f64 = 1000.0;
    let bar = progress_bar(wanted.len() as u64 * STEPS as u64)?;
    let mut points = Vec::new();
    for &(shape, snr_db) in wanted {
        let point = bench.measure(shape, snr_db, limit, stop, |counts| {
            let by_errors = limit.frame_errors.map_or(0.0, |enough| counts.frame_errors as f64 / enough as f64);
            bar.set_position(
                ((points.len() as f64 + by_errors.max(counts.frames as f64 / limit.frames as f64)) * STEPS) as u64,
            );
            bar.set_message(format!(
                "{} at {snr_db} dB: {} of {} lost",
                shape.mode, counts.frame_errors, counts.frames
            ));
        });
        let Some(point) = point else { break };
        bar.suspend(|| show(&point, points.is_empty()))?;
        points.push(point);
    }
    Ok(points)
}

/// One point, as `--json` prints it.
#[derive(Serialize)]
struct PointLine {
    band: &'static str,
    mode: &'static str,
    receiver: &'static str,
    psdu_bytes: usize,
    snr_db: f64,
    ebn0_db: f64,
    frames: u64,
    frame_errors: u64,
    missed: u64,
    undetected: u64,
    bits: u64,
    bit_errors: u64,
    fer: f64,
    fer_low: f64,
    fer_high: f64,
    ber: f64,
    ber_low: f64,
    ber_high: f64,
    uncoded_bits: u64,
    uncoded_bit_errors: u64,
    uncoded_ber: Option<f64>,
    uncoded_theory_ber: f64,
}

impl PointLine {
    fn new(config: &PhyConfig, &Point { shape, snr_db, counts }: &Point, receiver: &'static str) -> Self {
        let (fer, ber) = (counts.fer(), counts.ber());
        Self {
            band: config.band().name(),
            mode: shape.mode.name(),
            receiver,
            psdu_bytes: shape.psdu_bytes,
            snr_db,
            ebn0_db: rounded(snr_db + eb_n0_above_snr_db(config, &shape), 3),
            frames: counts.frames,
            frame_errors: counts.frame_errors,
            missed: counts.missed,
            undetected: counts.undetected,
            bits: counts.bits,
            bit_errors: counts.bit_errors,
            fer: fer.value,
            fer_low: fer.low,
            fer_high: fer.high,
            ber: ber.value,
            ber_low: ber.low,
            ber_high: ber.high,
            uncoded_bits: counts.uncoded_bits,
            uncoded_bit_errors: counts.uncoded_bit_errors,
            uncoded_ber: counts.uncoded_ber(),
            uncoded_theory_ber: theory::uncoded_ber(shape.mode, snr_db),
        }
    }

    fn to_csv(&self, with_heading: bool) -> io::Result<String> {
        let mut writer = csv::WriterBuilder::new().has_headers(with_heading).from_writer(Vec::new());
        writer.serialize(self)?;
        writer.flush()?;
        Ok(String::from_utf8_lossy(writer.get_ref()).trim_end().to_owned())
    }

    fn print_row(&self, with_heading: bool) -> io::Result<()> {
        if with_heading {
            print(
                "mode             SNR dB  Eb/N0 dB   frames     lost      FER  (95 % interval)     bit errors      BER  uncoded",
            )?;
        }
        let Self { mode, snr_db, ebn0_db, frames, frame_errors, fer, fer_low, fer_high, bit_errors, ber, .. } = self;
        let (interval, uncoded) = (
            format!("({fer_low:.4} - {fer_high:.4})"),
            self.uncoded_ber.map_or("-".into(), |ber| format!("{ber:.1e}")),
        );
        print(format_args!(
            "{mode:15}  {snr_db:6.2}  {ebn0_db:8.2}  {frames:7}  {frame_errors:7}  {fer:7.4}  {interval:17}  {bit_errors:11}  {ber:7.1e}  {uncoded:>7}"
        ))
    }
}

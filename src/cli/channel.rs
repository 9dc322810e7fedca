//! `g3plc channel`

use std::path::PathBuf;

use clap::Args;

use super::options::{InputOptions, PhyOptions, finish_output};
use super::{Failure, Outcome, values};
use crate::capture::{CaptureWriter, Format, Location, OutputSettings};
use crate::flow;
use crate::line::{self, NoisyLine, WhiteNoise};
use crate::phy::carrier_amplitude;
use crate::stop::Stop;

/// Add noise to a capture
#[derive(Args)]
#[command(after_help = "Example:
  g3plc tx --mode dbpsk --random 100 --count 20 -o - | g3plc channel - --snr 2 -o - | g3plc rx -")]
pub struct Arguments {
    /// The SNR that a frame at the default level of `tx` gets
    #[arg(long, value_name = "DB", value_parser = values::snr_db, allow_hyphen_values = true)]
    snr: f64,
    /// Fixes the noise
    #[arg(long, default_value = "1", value_parser = values::whole(0..=u64::MAX))]
    seed: u64,
    /// NAME.sigmf-meta, NAME.wav, any other name for raw samples, or - for standard output
    #[arg(short, long)]
    output: PathBuf,
    /// The type of the output's samples, such as f32 or i16
    #[arg(long, value_name = "FORMAT")]
    output_format: Option<Format>,
    #[command(flatten)]
    phy: PhyOptions,
    #[command(flatten)]
    input: InputOptions,
}

pub fn run(arguments: &Arguments, stop: &Stop) -> Result<Outcome, Failure> {
    let band = arguments.phy.config()?.band();
    let Some(reader) = arguments.input.open(stop)? else { return Ok(Outcome::FoundNothing) };
    let output = OutputSettings { location: Location::from(&*arguments.output), format: arguments.output_format };
    output.check_distinct_from(reader.files())?;
    let description = format!("Made by g3plc channel: white noise added for an SNR of {} dB in {band}", arguments.snr);
    let mut writer = CaptureWriter::create(&output, reader.signal(), None, &description)?;
    let noise = WhiteNoise::for_snr(arguments.snr, carrier_amplitude(band), band, reader.signal());
    let report = flow::filter(reader, NoisyLine::flat(noise, line::random(&[arguments.seed])), &mut writer, stop)?;
    finish_output(writer, &output.location, stop)?;
    arguments.input.warn_of_damage(&report);
    Ok(Outcome::Done)
}

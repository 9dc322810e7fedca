//! Groups of flags that several commands share.

use std::path::PathBuf;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use clap::{Args, ValueEnum};

use super::output::{counted, note};
use super::{Failure, values};
use crate::capture::{CaptureReader, CaptureWriter, Format, Hints, InputReport, Location, syncp};
use crate::phy::{Band, PhyConfig, Profile, ToneMask};
use crate::stop::Stop;

#[derive(Clone, Copy, ValueEnum)]
enum ProfileName {
    /// Today's devices
    #[value(alias = "1")]
    Current,
    /// Old devices
    #[value(alias = "0")]
    Legacy,
}

/// What both ends of a link must agree on.
#[derive(Args)]
#[command(next_help_heading = "Band")]
pub struct PhyOptions {
    /// cenelec-a, cenelec-b, fcc or arib
    #[arg(long, default_value = "cenelec-a")]
    band: Band,
    /// FFT bins that stay silent, such as 39-49
    #[arg(long, value_name = "BINS")]
    mask: Option<ToneMask>,
    /// The generation of the interleaver
    #[arg(long, value_enum, ignore_case = true, default_value = "current")]
    interleaver: ProfileName,
    /// A table of the preamble's phases, in place of the band's own
    #[arg(long, value_name = "FILE")]
    syncp: Option<PathBuf>,
}

impl PhyOptions {
    pub fn config(&self) -> Result<PhyConfig, Failure> {
        let profile = match self.interleaver {
            ProfileName::Current => Profile::Current,
            ProfileName::Legacy => Profile::Legacy,
        };
        let config = PhyConfig::new(self.band).with_profile(profile).with_mask(self.mask.unwrap_or_default())?;
        Ok(match &self.syncp {
            Some(path) => syncp::load(path, config)?,
            None => config,
        })
    }

    /// Says so where the preamble is not the standard's.
    pub fn warn_of_stand_in_preamble(&self) {
        if self.band == Band::CenelecB && self.syncp.is_none() {
            note("cenelec-b's real preamble is not public; without --syncp, only g3plc is on the other end");
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ReceiverName {
    /// Differential or coherent detection, soft Viterbi, Reed-Solomon
    Fast,
}

impl ReceiverName {
    pub fn name(self) -> &'static str {
        match self {
            Self::Fast => "fast",
        }
    }
}

/// A capture to read.
#[derive(Args)]
#[command(next_help_heading = "Input")]
pub struct InputOptions {
    /// A SigMF, WAV or raw file, or - for standard input
    #[arg(help_heading = None::<&str>)]
    input: PathBuf,
    /// Samples a second; overrules the file
    #[arg(long, value_name = "HZ", value_parser = values::positive)]
    rate: Option<f64>,
    /// The frequency at the centre of I/Q samples; overrules the file
    #[arg(long, alias = "center", value_name = "HZ", value_parser = values::number, allow_hyphen_values = true)]
    centre: Option<f64>,
    /// The type of raw samples, such as f32, i16, cf32 or cu8
    #[arg(long)]
    format: Option<Format>,
    /// The channel to read: left, right, or a number from 0
    #[arg(long, value_parser = values::channel)]
    channel: Option<usize>,
    /// Exchange I and Q, which mirrors the spectrum
    #[arg(long)]
    swap_iq: bool,
    /// Stop after this many seconds of input
    #[arg(long, value_name = "S", value_parser = values::positive, allow_hyphen_values = true)]
    duration: Option<f64>,
}

impl InputOptions {
    pub fn location(&self) -> Location {
        Location::from(&*self.input)
    }

    /// `None` if Ctrl-C came while a pipe had yet to say what it holds.
    pub fn open(&self, stop: &Stop) -> Result<Option<CaptureReader>, Failure> {
        let (location, (sender, opened)) = (self.location(), std::sync::mpsc::sync_channel(1));
        let hints = Hints {
            rate_hz: self.rate,
            centre_hz: self.centre,
            format: self.format,
            channel: self.channel,
            swap_iq: self.swap_iq,
            duration_s: self.duration,
        };
        std::thread::spawn(move || drop(sender.send(CaptureReader::open(&location, &hints))));
        while !stop.is_requested() {
            match opened.recv_timeout(Duration::from_millis(50)) {
                Err(RecvTimeoutError::Timeout) => {}
                result => return Ok(Some(result??)),
            }
        }
        Ok(None)
    }

    /// Tells the user what was wrong with the samples.
    pub fn warn_of_damage(&self, report: &InputReport) {
        if report.invalid > 0 {
            note(format_args!("{} were not numbers, and were taken as 0", counted(report.invalid, "value")));
        }
        // A file that was scaled to its peak touches the limit once or twice.
        if report.clipped > 2 {
            note(format_args!("{} at full scale: the recording clips", counted(report.clipped, "value")));
        }
        if let Some(how) = &report.cut {
            note(format_args!("{} is cut short {how}; what it holds was read", self.location()));
        }
    }
}

/// Puts a written capture in place, unless Ctrl-C cut it short.
pub fn finish_output(writer: CaptureWriter, location: &Location, stop: &Stop) -> Result<(), Failure> {
    if stop.is_requested() && *location != Location::Standard {
        return Err(format!("interrupted: {location} was not written").into());
    }
    match writer.finish()? {
        0 => {}
        clipped => note(format_args!("{} clipped: lower the level, or choose --format f32", counted(clipped, "value"))),
    }
    Ok(())
}

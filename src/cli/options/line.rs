//! Flags that describe a line.

use clap::Args;

use crate::cli::values;
use crate::dsp::converter::Signal;
use crate::line::{self, Line, LineSpec};
use crate::phy::Band;

#[derive(Args)]
#[command(next_help_heading = "Line")]
pub struct LineOptions {
    /// Add white noise: the SNR that a frame at the default level of `tx` gets
    #[arg(long, value_name = "DB", value_parser = values::snr_db, allow_hyphen_values = true)]
    snr: Option<f64>,
    /// Weaken signal and noise alike
    #[arg(long, value_name = "DB", default_value = "0", value_parser = values::within(-60.0..=200.0), allow_hyphen_values = true)]
    attenuation: f64,
    /// Delay by this many samples
    #[arg(long, value_name = "SAMPLES", default_value = "0", value_parser = values::whole(0..=1_000_000))]
    delay: u64,
    /// Filter with this impulse response, such as 0.6,0.3,-0.1
    #[arg(long, value_delimiter = ',', value_parser = values::within(-1e3..=1e3), allow_hyphen_values = true)]
    taps: Vec<f64>,
    /// Clip at this level, where full scale is 1
    #[arg(long, value_name = "LEVEL", value_parser = values::positive)]
    clip: Option<f64>,
    /// Fixes the noise
    #[arg(long, default_value = "1", value_parser = values::whole(0..=u64::MAX))]
    seed: u64,
}

impl LineOptions {
    pub fn line(&self, band: Band, signal: Signal) -> Line {
        let spec = LineSpec {
            delay: self.delay as usize,
            taps: self.taps.iter().map(|&tap| tap as f32).collect(),
            snr_db: self.snr,
            attenuation_db: self.attenuation,
            clip: self.clip.map(|level| level as f32),
        };
        Line::new(&spec, band, signal, line::random(&[self.seed]))
    }
}

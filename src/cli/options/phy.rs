//! Flags that set up the modem.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use crate::capture::syncp;
use crate::cli::Failure;
use crate::cli::output::note;
use crate::lab::calibration;
use crate::phy::{Band, Depth, PhyConfig, Profile, ToneMask};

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

#[derive(Args)]
pub struct ProfileOption {
    /// A profile of the path, from `g3plc calibrate`
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
}

impl ProfileOption {
    pub fn load(&self, config: &PhyConfig) -> Result<Option<calibration::Profile>, Failure> {
        Ok(self.profile.as_deref().map(|path| calibration::Profile::load(path, config.band())).transpose()?)
    }
}

#[derive(Args)]
pub struct ReceiverOptions {
    /// deep, or fast for the textbook receiver
    #[arg(long, default_value = "deep")]
    pub receiver: Depth,
}

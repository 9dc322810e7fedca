//! Flags that set up a MAC on a live line.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::keys::KeyOptions;
use crate::cli::output::note;
use crate::cli::{Failure, values};
use crate::lab::live_link::Latency;
use crate::mac::{Attributes, Keys, Timing};
use crate::phy::PhyConfig;
use crate::state::StateFolder;

/// The two bits of a PAN's identifier that the interface identifier of IPv6 needs clear.
const PAN_MASK: u16 = 0xFCFF;

/// A measured turnaround is rounded up to this, so that like devices arrive at the same.
const TURNAROUND_STEP_S: f64 = 0.02;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum TimingName {
    /// By the latency that is measured
    Auto,
    /// G3's own
    Standard,
    /// Wider gaps and slots, for a line where every node is g3plc
    Stretched,
}

#[derive(Args)]
#[command(next_help_heading = "MAC")]
pub struct LinkOptions {
    /// Our short address
    #[arg(long, value_name = "HEX", value_parser = values::short_address, requires = "mac")]
    address: Option<u16>,
    /// The network
    #[arg(long, value_name = "HEX", default_value = "781d", value_parser = pan)]
    pan: u16,
    /// The folder for the frame counter and the keys; a secured link needs one
    #[arg(long, value_name = "DIR", requires = "mac")]
    state: Option<PathBuf>,
    #[command(flatten)]
    keys: KeyOptions,
    /// The key slot to send with, which a single key goes into [default: 0, or as stored]
    #[arg(long, value_name = "0|1", value_parser = values::whole(0..=1))]
    key_index: Option<u64>,
    #[command(flatten)]
    pub timing: TimingOptions,
}

#[derive(Args)]
#[command(next_help_heading = "MAC")]
pub struct TimingOptions {
    #[arg(long, value_enum, ignore_case = true, default_value = "auto", help = "The gaps and slots")]
    timing: TimingName,
    /// Stretch for this latency in place of our own. Give all nodes that of the slowest
    #[arg(long, value_name = "S", value_parser = values::within(0.001..=2.0))]
    latency: Option<f64>,
    /// The input carries some of the mains voltage: take its zero crossings for phase detection
    #[arg(long)]
    pub zero_crossings: bool,
}

pub fn pan(text: &str) -> Result<u16, String> {
    let pan = values::hex_u16(text)?;
    if pan == pan & PAN_MASK {
        Ok(pan)
    } else {
        Err(format!("G3 keeps two of its bits clear: take {:04x}", pan & PAN_MASK))
    }
}

impl LinkOptions {
    /// Opens the state folder. Keys that are given are stored there, and otherwise taken from there.
    pub fn state(&self) -> Result<(Option<StateFolder>, Keys), Failure> {
        let given = self.keys.keys()?;
        let Some(path) = &self.state else {
            return match given.is_empty() {
                true => Ok((None, Keys::default())),
                false => Err("a secured link must remember its frame counter: give --state DIR".into()),
            };
        };
        let (state, index) = (StateFolder::open(path)?, self.key_index.map(|index| index as u8));
        let mut keys = match given[..] {
            [] => state.keys()?,
            [only] => Keys { slots: [0, 1].map(|slot| (slot == index.unwrap_or(0)).then_some(only)), active: 0 },
            [first, second, ..] => Keys { slots: [Some(first), Some(second)], active: 0 },
        };
        keys.active = index.unwrap_or(keys.active);
        if !keys.is_empty() {
            keys.get(keys.active).ok_or(format!("there is no key in slot {}: check --key-index", keys.active))?;
            state.store_keys(&keys)?;
        }
        Ok((Some(state), keys))
    }

    pub fn attributes(&self, timing: &Timing) -> Attributes {
        let usual = Attributes::suiting(timing);
        Attributes { pan: self.pan, short_address: self.address.unwrap_or(usual.short_address), ..usual }
    }
}

impl TimingOptions {
    /// Says which it is.
    pub fn choose(&self, config: &PhyConfig, latency: &Latency) -> Result<Timing, Failure> {
        let timing = self.timing(config, latency)?;
        if !latency.has_echo {
            note(
                "we do not hear ourselves, so the latency lacks that of the converters: if no ACK comes, give all nodes a longer --latency",
            );
        }
        let [own_ms, stretched_ms, slot_ms] =
            [latency.turnaround, timing.turnaround, timing.slot].map(|samples| 1e3 * timing.seconds(samples));
        note(match timing.is_stretched {
            true => format!(
                "timing is stretched for {stretched_ms:.0} ms, with slots of {slot_ms:.0} ms, as the device takes {own_ms:.0} ms to answer; only g3plc can follow that"
            ),
            false => format!("timing is standard: the device takes {own_ms:.1} ms to answer"),
        });
        Ok(timing)
    }

    fn timing(&self, config: &PhyConfig, latency: &Latency) -> Result<Timing, Failure> {
        let standard = Timing::standard(config, latency.turnaround);
        let (own_s, gap_s) = (standard.seconds(latency.turnaround), standard.seconds(standard.rifs));
        let turnaround_s = match (self.timing, self.latency) {
            (TimingName::Auto | TimingName::Standard, None) if own_s < gap_s => return Ok(standard),
            (TimingName::Standard, _) => {
                let (own_ms, gap_ms) = (1e3 * own_s, 1e3 * gap_s);
                return Err(format!(
                    "this device takes {own_ms:.0} ms to answer, and standard timing allows {gap_ms:.2} ms"
                )
                .into());
            }
            (_, Some(given_s)) if given_s < own_s / 1.5 => {
                return Err(format!("--latency is too short: this device takes {own_s:.3} s to answer").into());
            }
            (_, Some(given_s)) => given_s,
            (_, None) => ((own_s / TURNAROUND_STEP_S).ceil() + 1.0) * TURNAROUND_STEP_S,
        };
        Ok(Timing::stretched(config, standard.samples(turnaround_s)))
    }
}

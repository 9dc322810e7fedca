//! What a capture's numbers mean: what the file says, overruled by what the user says.

use super::Fault;
use super::encoding::{Encoding, Format};
use crate::dsp::converter::Signal;

/// What the user knows about a capture. Each value overrules the file.
#[derive(Debug, Clone, Default)]
pub struct Hints {
    pub rate_hz: Option<f64>,
    pub centre_hz: Option<f64>,
    pub format: Option<Format>,
    /// From 0.
    pub channel: Option<usize>,
    pub swap_iq: bool,
}

/// What a file says about itself.
#[derive(Debug, Clone, PartialEq)]
pub struct Description {
    /// Where it says so, such as "the WAV header".
    pub origin: &'static str,
    pub encoding: Encoding,
    /// Numbers for each instant: I and Q count as two.
    pub columns: usize,
    /// `None` where the file does not say.
    pub complex: Option<bool>,
    pub rate_hz: Option<f64>,
    pub centre_hz: Option<f64>,
}

/// How to get the signal out of a file's numbers.
#[derive(Debug, Clone)]
pub struct Interpretation {
    pub signal: Signal,
    /// The column of the samples, or those of I and of Q.
    pub columns: Vec<usize>,
    /// What was taken from where, for the user.
    pub notes: Vec<String>,
}

impl Description {
    pub fn interpret(&self, hints: &Hints) -> Result<Interpretation, Fault> {
        let unclear = |message: String| Err(Fault::Unclear(message));
        let pick = |flag: Option<f64>, name, own: Option<f64>| {
            flag.map(|value| (value, name)).or(own.map(|value| (value, self.origin)))
        };
        let Some((rate_hz, rate_origin)) = pick(hints.rate_hz, "--rate", self.rate_hz) else {
            return unclear("nothing in it gives the sample rate: give --rate".into());
        };
        let centre = pick(hints.centre_hz, "--centre", self.centre_hz);
        let complex = self.complex.unwrap_or(self.columns == 2 && centre.is_some() && hints.channel.is_none());
        if !complex && (hints.centre_hz.is_some() || hints.swap_iq) {
            return unclear("--centre and --swap-iq are for I/Q samples, and these are real".into());
        }
        let components = if complex { 2 } else { 1 };
        let (channels, channel) = (self.columns / components, hints.channel.unwrap_or(0));
        if channel >= channels {
            return unclear(format!("there is no channel {channel}: it has {channels}, counted from 0"));
        }

        let (centre_hz, centre_origin) = centre.unwrap_or((0.0, "nowhere: give --centre if it is not 0"));
        let signal = Signal { rate_hz, centre_hz: complex.then_some(centre_hz) };
        let mut notes = vec![match complex {
            true => format!("{signal} (rate from {rate_origin}, centre from {centre_origin})"),
            false => format!("{signal} (rate from {rate_origin})"),
        }];
        if channels > 1 && hints.channel.is_none() {
            let or_iq = if self.complex.is_none() && channels == 2 { ", or --centre if they are I and Q" } else { "" };
            notes.push(format!("reading channel 0 of {channels}: give --channel for another{or_iq}"));
        }
        let mut columns: Vec<usize> = (channel * components..(channel + 1) * components).collect();
        if hints.swap_iq {
            columns.reverse();
        }
        Ok(Interpretation { signal, columns, notes })
    }
}

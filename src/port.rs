//! Wherever samples come from or go to: a file, a pipe or a device.

use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use crate::capture::{
    self, CaptureError, CaptureReader, CaptureWriter, Hints, InputReport, Location, OutputSettings, Recorder,
};
use crate::device::{self, Address, DeviceError, Directions, Health, LiveInput, LiveOutput, Settings};
use crate::dsp::converter::{RateError, Signal};
use crate::stop::Stop;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Place {
    Stream(Location),
    Device(Address),
}

impl From<&Path> for Place {
    fn from(path: &Path) -> Self {
        path.to_str().and_then(Address::parse).map_or_else(|| Self::Stream(path.into()), Self::Device)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stream(location) => location.fmt(formatter),
            Self::Device(address) => address.fmt(formatter),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum PortError {
    #[error(transparent)]
    Capture(#[from] CaptureError),
    #[error(transparent)]
    Device(#[from] DeviceError),
    #[error(transparent)]
    Rate(#[from] RateError),
    #[error("interrupted: {0} was not written")]
    Interrupted(Location),
}

impl PortError {
    pub fn is_closed_pipe(&self) -> bool {
        matches!(self, Self::Capture(CaptureError { fault: capture::Fault::Io(error), .. }) if error.kind() == io::ErrorKind::BrokenPipe)
    }
}

/// A source of samples.
pub struct Input {
    pub place: Place,
    pub signal: Signal,
    /// What was taken from where, and what was assumed.
    pub notes: Vec<String>,
    /// The files that it reads.
    pub files: Vec<Location>,
    source: Source,
    /// Samples so far, and the most to read.
    samples: u64,
    max_samples: u64,
}

enum Source {
    Capture(Box<CaptureReader>),
    Device { device: LiveInput, swap_iq: bool },
}

impl Input {
    pub fn open(place: &Place, settings: &Settings, swap_iq: bool) -> Result<Self, PortError> {
        match place {
            Place::Device(address) => {
                let device = device::open(address, settings, Directions::Input)?.0.expect("an input was asked for");
                Ok(Self::of_device(device, swap_iq))
            }
            Place::Stream(location) => {
                let Settings { rate_hz, centre_hz, format, channel, .. } = *settings;
                let reader = CaptureReader::open(location, &Hints { rate_hz, centre_hz, format, channel, swap_iq })?;
                let (signal, notes, files) = (reader.signal(), reader.notes().to_vec(), reader.files().to_vec());
                let source = Source::Capture(Box::new(reader));
                Ok(Self { place: place.clone(), signal, notes, files, source, samples: 0, max_samples: u64::MAX })
            }
        }
    }

    pub fn of_device(device: LiveInput, swap_iq: bool) -> Self {
        let (place, signal) = (Place::Device(device.address.clone()), device.signal);
        let (notes, swap_iq) = (vec![format!("listening to {place}: {signal}")], swap_iq && signal.centre_hz.is_some());
        Self {
            place,
            signal,
            notes,
            files: Vec::new(),
            source: Source::Device { device, swap_iq },
            samples: 0,
            max_samples: u64::MAX,
        }
    }

    /// Ends the input after `duration_s`.
    pub fn limited_to(self, duration_s: Option<f64>) -> Self {
        Self {
            max_samples: duration_s.map_or(u64::MAX, |seconds| (seconds * self.signal.rate_hz).ceil() as u64),
            ..self
        }
    }

    /// `None` unless it is a device.
    pub fn health(&self) -> Option<Arc<Health>> {
        if let Source::Device { device, .. } = &self.source { Some(device.health.clone()) } else { None }
    }

    pub fn report(&self) -> InputReport {
        let own =
            if let Source::Capture(reader) = &self.source { reader.report().clone() } else { InputReport::default() };
        InputReport { samples: self.samples, ..own }
    }

    /// The next samples, as soon as there are any; `None` at the end.
    pub fn read(&mut self) -> Result<Option<Vec<f32>>, PortError> {
        let values = match &mut self.source {
            _ if self.samples >= self.max_samples => None,
            Source::Capture(reader) => reader.read()?,
            Source::Device { device, swap_iq } => {
                let mut values = device.read()?;
                values.as_chunks_mut::<2>().0.iter_mut().filter(|_| *swap_iq).for_each(|pair| pair.reverse());
                Some(values)
            }
        };
        Ok(values.map(|mut values| {
            let count = ((values.len() / self.signal.components()) as u64).min(self.max_samples - self.samples);
            values.truncate(count as usize * self.signal.components());
            self.samples += count;
            values
        }))
    }
}

/// A destination for samples.
pub enum Output {
    Capture(Box<CaptureWriter>),
    Recording(Recorder),
    Device(LiveOutput),
}

/// What is to be written, for those destinations that want to know.
pub struct Contents<'a> {
    /// The signal to use where neither the user nor the device has another.
    pub signal: Signal,
    pub duration_s: Option<f64>,
    pub description: &'a str,
    /// Files that must not be overwritten.
    pub inputs: &'a [Location],
}

impl Output {
    pub fn open(place: &Place, settings: &Settings, contents: &Contents) -> Result<Self, PortError> {
        let location = match place {
            Place::Device(address) => {
                return Ok(Self::Device(
                    device::open(address, settings, Directions::Output)?.1.expect("an output was asked for"),
                ));
            }
            Place::Stream(location) => location.clone(),
        };
        let output = OutputSettings { location, format: settings.format };
        output.check_distinct_from(contents.inputs)?;
        let by_type = output.sample_type().is_some_and(|sample_type| sample_type.complex).then_some(0.0);
        let signal = Signal {
            rate_hz: settings.rate_hz.unwrap_or(contents.signal.rate_hz),
            centre_hz: settings.centre_hz.or(contents.signal.centre_hz).or(by_type),
        };
        if signal != contents.signal {
            signal.check_covers(&settings.band_hz)?;
        }
        let samples = contents
            .duration_s
            .map(|seconds| contents.signal.resampled_len((seconds * contents.signal.rate_hz).round() as u64, signal));
        Ok(Self::Capture(Box::new(CaptureWriter::create(&output, signal, samples, contents.description)?)))
    }

    pub fn signal(&self) -> Signal {
        match self {
            Self::Capture(writer) => writer.signal(),
            Self::Recording(recorder) => recorder.signal(),
            Self::Device(device) => device.signal,
        }
    }

    /// `None` unless it is a device.
    pub fn health(&self) -> Option<Arc<Health>> {
        if let Self::Device(device) = self { Some(device.health.clone()) } else { None }
    }

    pub fn write(&mut self, values: &[f32], stop: &Stop) -> Result<(), PortError> {
        match self {
            Self::Capture(writer) => writer.write(values)?,
            Self::Recording(recorder) => recorder.write(values)?,
            Self::Device(device) => device.append(values, stop)?,
        }
        Ok(())
    }

    /// The first sample at which something can still be written.
    pub fn earliest(&mut self) -> Result<u64, PortError> {
        Ok(match self {
            Self::Capture(writer) => writer.samples(),
            Self::Recording(_) => 0,
            Self::Device(device) => device.earliest()?,
        })
    }

    /// Writes `values` from sample `start` on, after silence.
    pub fn write_at(&mut self, start: u64, values: &[f32], stop: &Stop) -> Result<(), PortError> {
        if let Self::Device(device) = self {
            return Ok(device.schedule(start, values, stop)?);
        }
        let silence = vec![0.0; start.saturating_sub(self.earliest()?) as usize * self.signal().components()];
        self.write(&silence, stop).and_then(|()| self.write(values, stop))
    }

    /// Puts a file in place, or waits for a device to play all. Returns how many values a file
    /// clipped. Unless `is_whole`, an old file stays as it was.
    pub fn finish(self, is_whole: bool, stop: &Stop) -> Result<u64, PortError> {
        match self {
            Self::Capture(writer) if !is_whole && *writer.location() != Location::Standard => {
                Err(PortError::Interrupted(writer.location().clone()))
            }
            Self::Capture(writer) => Ok(writer.finish()?),
            Self::Recording(recorder) => Ok(recorder.finish().map(|()| 0)?),
            Self::Device(device) => Ok(device.finish(stop).map(|()| 0)?),
        }
    }
}

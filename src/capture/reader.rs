//! Opens a capture of any kind, and streams its samples.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use super::description::{Description, Hints, Interpretation};
use super::encoding::{Encoding, Format, SampleType};
use super::sigmf::{self, Pair};
use super::wav::{self, WavReader};
use super::{At, CaptureError, Fault, Location, extension};
use crate::dsp::converter::Signal;
use crate::dsp::lanes::vectorised;
use crate::dsp::sanitise;

/// Large enough to make system calls rare, small enough to stay in the cache.
const CHUNK_BYTES: usize = 128 << 10;

type Bytes = Box<dyn Read + Send>;

/// What has been read so far.
#[derive(Debug, Clone, Default)]
pub struct InputReport {
    pub samples: u64,
    /// Numbers that were NaN, infinite or absurd, and were taken as zero.
    pub invalid: u64,
    /// Numbers at the end of an integer type's range.
    pub clipped: u64,
    /// How the input ended too early, if it did.
    pub cut: Option<String>,
}

pub struct CaptureReader {
    location: Location,
    files: Vec<Location>,
    input: Bytes,
    description: Description,
    interpretation: Interpretation,
    buffer: Vec<u8>,
    /// Bytes at the start of the buffer that did not make a whole sample.
    leftover: usize,
    report: InputReport,
}

impl CaptureReader {
    pub fn open(location: &Location, hints: &Hints) -> Result<Self, CaptureError> {
        let mut notes = Vec::new();
        let (files, input, description) = match sigmf_pair(location, hints) {
            Some(Pair { meta, data }) => {
                let description = sigmf::read_description(&meta).at(&*meta)?;
                let input: Bytes = Box::new(File::open(&data).at(&*data)?);
                (vec![Location::File(data), Location::File(meta)], input, description)
            }
            None => {
                let (input, description) = open_single(location, hints, &mut notes).at(location)?;
                (vec![location.clone()], input, description)
            }
        };
        let mut interpretation = description.interpret(hints).at(location)?;
        interpretation.notes.extend(notes);
        Ok(Self {
            location: files[0].clone(),
            files,
            input,
            buffer: vec![0; CHUNK_BYTES.max(description.columns * description.encoding.bytes)],
            description,
            interpretation,
            leftover: 0,
            report: InputReport::default(),
        })
    }

    pub fn signal(&self) -> Signal {
        self.interpretation.signal
    }

    /// What was taken from where, and what was assumed.
    pub fn notes(&self) -> &[String] {
        &self.interpretation.notes
    }

    /// The files that make up the capture.
    pub fn files(&self) -> &[Location] {
        &self.files
    }

    pub fn report(&self) -> &InputReport {
        &self.report
    }

    /// The next samples, as soon as there are any; `None` at the end.
    pub fn read(&mut self) -> Result<Option<Vec<f32>>, CaptureError> {
        let Description { encoding, columns, .. } = self.description;
        let sample_bytes = columns * encoding.bytes;
        if !self.fill(sample_bytes).at(&self.location)? {
            return Ok(None);
        }
        let count = self.leftover / sample_bytes;
        let mut values = Vec::with_capacity(count * columns);
        encoding.decode(&self.buffer[..count * sample_bytes], &mut values);
        self.buffer.copy_within(count * sample_bytes..self.leftover, 0);
        self.leftover -= count * sample_bytes;

        let wanted = &self.interpretation.columns;
        if !wanted.iter().copied().eq(0..columns) {
            values = values.chunks_exact(columns).flat_map(|row| wanted.iter().map(|&column| row[column])).collect();
        }
        self.report.samples += count as u64;
        match encoding.full_scale() {
            Some(limit) => {
                let clipped: u32 = vectorised!(values.iter().map(|value| u32::from(value.abs() >= limit)).sum());
                self.report.clipped += u64::from(clipped);
            }
            None => self.report.invalid += sanitise(&mut values) as u64,
        }
        Ok(Some(values))
    }

    /// Reads until the buffer holds a whole sample. False at the end of the input.
    fn fill(&mut self, sample_bytes: usize) -> Result<bool, Fault> {
        while self.leftover < sample_bytes {
            self.report.cut = match self.input.read(&mut self.buffer[self.leftover..]) {
                Ok(0) => (self.leftover > 0).then(|| "in the middle of a sample".into()),
                Ok(read) => {
                    self.leftover += read;
                    continue;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Some(error.to_string()),
                Err(error) => return Err(error.into()),
            };
            return match self.report.samples {
                0 => Err(self.report.cut.take().map_or(Fault::Empty, Fault::Cut)),
                _ => Ok(false),
            };
        }
        Ok(true)
    }
}

/// A recording is opened by either of its files, or by the name that they share.
fn sigmf_pair(location: &Location, hints: &Hints) -> Option<Pair> {
    let Location::File(path) = location else { return None };
    let is_raw = |pair: &Pair| !pair.meta.exists() && pair.data == *path && hints.rate_hz.is_some();
    match Pair::of_file(path) {
        Some(pair) => (!is_raw(&pair)).then_some(pair),
        None => Some(Pair::named(path)).filter(|pair| !path.exists() && pair.meta.exists()),
    }
}

/// Opens a capture that is one stream of bytes. Its content says what it is, not its name.
fn open_single(location: &Location, hints: &Hints, notes: &mut Vec<String>) -> Result<(Bytes, Description), Fault> {
    let (mut input, path): (Bytes, &Path) = match location {
        Location::Standard => (Box::new(io::stdin()), Path::new("")),
        Location::File(path) => (Box::new(File::open(path)?), path),
    };
    let mut start = Vec::new();
    input.by_ref().take(12).read_to_end(&mut start)?;
    let (is_empty, is_wav, extension) = (start.is_empty(), wav::is_wav(&start), extension(path));
    let input = Cursor::new(start).chain(input);
    let named_type = hints.format.and_then(Format::sample_type);
    if is_empty {
        return Err(Fault::Empty);
    } else if is_wav {
        notes.extend(named_type.map(|_| "--format is not needed: the WAV header gives the sample type".into()));
        let (reader, description) = WavReader::open(input)?;
        return Ok((Box::new(reader), description));
    }
    match hints.format {
        Some(Format::Sigmf) => return Err(Fault::Unclear("SigMF is a pair of files: name its .sigmf-meta".into())),
        Some(Format::Raw | Format::Samples(_)) => {}
        None if extension != "wav" => {}
        _ => {
            return Err(Fault::Malformed(
                "it is not a WAV file, or is cut short: it does not begin with RIFF and WAVE".into(),
            ));
        }
    }
    let SampleType { encoding, complex } = named_type.or(SampleType::parse(&extension)).unwrap_or_else(|| {
        notes.push("taking the samples for f32: give --format if they are not".into());
        SampleType { encoding: Encoding::F32, complex: false }
    });
    let complex = complex || hints.centre_hz.is_some();
    let columns = if complex { 2 } else { 1 };
    let description =
        Description { origin: "", encoding, columns, complex: Some(complex), rate_hz: None, centre_hz: None };
    Ok((Box::new(input), description))
}

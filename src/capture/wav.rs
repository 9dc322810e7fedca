//! WAV: a RIFF file of chunks, of which `fmt ` describes the samples and `data` holds them. SDR
//! programs add `auxi`, with the centre frequency.

use std::io::{self, Read};

use super::Fault;
use super::description::Description;
use super::encoding::{Encoding, Kind};
use crate::dsp::converter::Signal;

const INTEGER: u16 = 1;
const FLOAT: u16 = 3;
/// The real tag then opens a GUID further on.
const EXTENSIBLE: u16 = 0xFFFE;

const AUXI_BYTES: usize = 164;
const AUXI_CENTRE: usize = 32;

/// No chunk that we interpret is longer.
const MAX_PARSED_BYTES: u64 = 4096;

/// The length that a writer leaves where it does not know it.
const UNKNOWN_LENGTH: u32 = u32::MAX;

pub fn is_wav(start: &[u8]) -> bool {
    start.starts_with(b"RIFF") && start.get(8..12).is_none_or(|form| form == b"WAVE")
}

/// Yields the bytes of all `data` chunks, those of further files of the same kind included, so
/// that the outputs of several commands can follow each other into one pipe.
pub struct WavReader<R> {
    input: R,
    description: Option<Description>,
    centre_hz: Option<f64>,
    /// Left in this `data` chunk. `None`: to the end of the input.
    remaining: Option<u64>,
    /// A chunk of odd length is followed by a byte of padding.
    padding: u64,
}

impl<R: Read> WavReader<R> {
    /// Reads up to the first sample.
    pub fn open(input: R) -> Result<(Self, Description), Fault> {
        let mut reader = Self { input, description: None, centre_hz: None, remaining: None, padding: 0 };
        if !reader.next_data()? {
            return Err(Fault::Cut("inside its WAV header, before the first sample".into()));
        }
        let description =
            reader.description.clone().ok_or(Fault::Malformed("no fmt chunk precedes its samples".into()))?;
        let centre_hz = reader.centre_hz;
        Ok((reader, Description { centre_hz, ..description }))
    }

    /// Walks to the start of the next `data` chunk, if there is one.
    fn next_data(&mut self) -> Result<bool, Fault> {
        loop {
            let padding = std::mem::take(&mut self.padding);
            self.skip(padding)?;
            let head = self.take(8)?;
            let (Some(id), Some(length)) = (head.first_chunk::<4>(), u32_at(&head, 4)) else { return Ok(false) };
            self.padding = u64::from(length & 1);
            match id {
                b"RIFF" => self.padding = 4,
                b"data" => {
                    // A recorder that was killed leaves zero, and sox writes 2^31 or more into a pipe.
                    let is_unknown = matches!(length, 0 | 0x7FFF_E000..);
                    self.remaining = (!is_unknown).then_some(length.into());
                    return Ok(true);
                }
                b"fmt " | b"auxi" => {
                    let wanted = MAX_PARSED_BYTES.min(length.into());
                    let body = self.take(wanted)?;
                    if (body.len() as u64) < wanted {
                        return Ok(false);
                    }
                    self.padding += u64::from(length) - wanted;
                    self.learn(id, &body)?;
                }
                _ => self.padding += u64::from(length),
            }
        }
    }

    fn learn(&mut self, id: &[u8; 4], body: &[u8]) -> Result<(), Fault> {
        if id == b"auxi" {
            self.centre_hz = u32_at(body, AUXI_CENTRE).map(f64::from);
            return Ok(());
        }
        let description = parse_format(body)?;
        if self.description.get_or_insert_with(|| description.clone()) != &description {
            return Err(Fault::Malformed("a second WAV file follows, with another rate or sample type".into()));
        }
        Ok(())
    }

    fn take(&mut self, bytes: u64) -> io::Result<Vec<u8>> {
        let mut taken = Vec::new();
        self.input.by_ref().take(bytes).read_to_end(&mut taken).map(|_| taken)
    }

    fn skip(&mut self, bytes: u64) -> io::Result<()> {
        io::copy(&mut self.input.by_ref().take(bytes), &mut io::sink()).map(drop)
    }
}

impl<R: Read> Read for WavReader<R> {
    /// Fails with [`io::ErrorKind::UnexpectedEof`] where the input ends before its header said.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.remaining == Some(0) && !self.next_data().map_err(io::Error::other)? {
            return Ok(0);
        }
        let read = self.input.by_ref().take(self.remaining.unwrap_or(u64::MAX)).read(buffer)?;
        match &mut self.remaining {
            Some(missing) if read == 0 => Err(io::Error::new(
                io::ErrorKind::UnexpectedEof,
                format!("by {missing} bytes that its WAV header promises"),
            )),
            Some(remaining) => {
                *remaining -= read as u64;
                Ok(read)
            }
            None => Ok(read),
        }
    }
}

fn u16_at(bytes: &[u8], offset: usize) -> Option<u16> {
    bytes.get(offset..)?.first_chunk().copied().map(u16::from_le_bytes)
}

fn u32_at(bytes: &[u8], offset: usize) -> Option<u32> {
    bytes.get(offset..)?.first_chunk().copied().map(u32::from_le_bytes)
}

fn parse_format(body: &[u8]) -> Result<Description, Fault> {
    let (Some(tag), Some(channels), Some(rate_hz), Some(block_bytes)) =
        (u16_at(body, 0), u16_at(body, 2), u32_at(body, 4), u16_at(body, 12))
    else {
        return Err(Fault::Malformed(format!("its fmt chunk has only {} bytes", body.len())));
    };
    let tag = if tag == EXTENSIBLE { u16_at(body, 24).unwrap_or(tag) } else { tag };
    // The slot counts, not the valid bits: 24 bits may lie in 4 bytes.
    let slot_bytes = block_bytes.checked_div(channels).filter(|slot| slot * channels == block_bytes).unwrap_or(0);
    let kind = match (tag, slot_bytes) {
        (INTEGER, 1) => Kind::Unsigned,
        (INTEGER, _) => Kind::Signed,
        (FLOAT, _) => Kind::Float,
        _ => {
            return Err(Fault::Malformed(format!(
                "its samples are compressed (WAV format {tag:#06x}): save them as PCM or float"
            )));
        }
    };
    let encoding = Encoding::new(kind, slot_bytes.into())
        .ok_or_else(|| Fault::Malformed(format!("its WAV header gives {block_bytes} bytes for {channels} channels")))?;
    Ok(Description {
        origin: "the WAV header",
        encoding,
        columns: channels.into(),
        complex: None,
        rate_hz: (rate_hz != 0).then_some(rate_hz.into()),
        centre_hz: None,
    })
}

/// Everything before the first sample. Its length does not depend on `samples`.
pub fn header(signal: Signal, encoding: Encoding, samples: Option<u64>) -> Result<Vec<u8>, Fault> {
    let whole = |hz: f64| (hz.fract() == 0.0 && (0.0..=f64::from(u32::MAX)).contains(&hz)).then_some(hz as u32);
    let (Some(rate_hz), Some(centre_hz)) = (whole(signal.rate_hz), whole(signal.centre_hz.unwrap_or(0.0))) else {
        return Err(Fault::Unclear(
            "WAV holds only whole, positive rates and centres below 4.3 GHz: write SigMF".into(),
        ));
    };
    let tag = match (encoding.kind, encoding.bytes, encoding.big_endian) {
        (Kind::Unsigned, 1, _) | (Kind::Signed, 2.., false) => INTEGER,
        (Kind::Float, _, false) => FLOAT,
        _ => {
            return Err(Fault::Unclear(
                "WAV holds only u8, i16, i24, i32, f32 and f64: choose another --format".into(),
            ));
        }
    };
    let (channels, bits) = (signal.components() as u16, 8 * encoding.bytes as u16);
    let block_bytes = channels * bits / 8;
    let chunk = |id: &[u8], body: &[u8]| [id, &(body.len() as u32).to_le_bytes(), body].concat();
    let format = [
        &tag.to_le_bytes()[..],
        &channels.to_le_bytes(),
        &rate_hz.to_le_bytes(),
        &rate_hz.saturating_mul(block_bytes.into()).to_le_bytes(),
        &block_bytes.to_le_bytes(),
        &bits.to_le_bytes(),
        // Formats other than integers state the length of an extension, here none.
        if tag == FLOAT { &[0, 0] } else { &[] },
    ];
    let mut chunks = chunk(b"fmt ", &format.concat());
    if signal.centre_hz.is_some() {
        let mut auxi = [0; AUXI_BYTES];
        auxi[AUXI_CENTRE..][..8].copy_from_slice(&[centre_hz.to_le_bytes(), rate_hz.to_le_bytes()].concat());
        chunks.extend(chunk(b"auxi", &auxi));
    }
    let data_bytes = samples.map(|samples| samples.saturating_mul(block_bytes.into()));
    let field =
        |bytes: Option<u64>| bytes.and_then(|bytes| u32::try_from(bytes).ok()).unwrap_or(UNKNOWN_LENGTH).to_le_bytes();
    let riff_bytes = data_bytes.map(|bytes| bytes.saturating_add(bytes % 2 + chunks.len() as u64 + 12));
    Ok([b"RIFF", &field(riff_bytes)[..], b"WAVE", &chunks, b"data", &field(data_bytes)].concat())
}

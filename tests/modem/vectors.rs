//! Waveforms from a second transmitter, which shares no code with this one.

use std::fs;
use std::path::Path;

use g3plc::phy::{DataFrame, Header, PhyConfig, ToneMap, ToneMask, Transmitter};
use serde::Deserialize;

use crate::line::only_frame;

#[derive(Deserialize)]
struct Entry {
    file: String,
    band: String,
    mode: String,
    symbols: usize,
    psdu: String,
    tone_map: Option<u32>,
    #[serde(default)]
    masked: Vec<usize>,
    blocks: Option<usize>,
    dt: Option<u8>,
}

/// Each entry with its configuration, its frame and its samples in 16-bit steps.
fn vectors() -> Vec<(Entry, PhyConfig, DataFrame, Vec<f32>)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/vectors");
    let load = |line: &str| {
        let entry: Entry = serde_json::from_str(line).unwrap();
        let mask = ToneMask::from_bins(entry.masked.clone()).unwrap();
        let config = PhyConfig::new(entry.band.parse().unwrap()).with_mask(mask).unwrap();
        let mut frame = DataFrame::new(entry.mode.parse().unwrap(), hex::decode(&entry.psdu).unwrap());
        (frame.tone_map, frame.ack_request) = (entry.tone_map.map(ToneMap::from_bits), entry.dt == Some(1));
        let bytes = fs::read(folder.join(&entry.file).with_extension("sigmf-data")).unwrap();
        (entry, config, frame, bytes.as_chunks().0.iter().map(|&pair| f32::from(i16::from_le_bytes(pair))).collect())
    };
    let vectors: Vec<_> = fs::read_to_string(folder.join("index.jsonl")).unwrap().lines().map(load).collect();
    assert_eq!(vectors.len(), 16);
    vectors
}

#[test]
fn each_decodes_to_its_psdu() {
    for (entry, config, sent, samples) in vectors() {
        let frame = only_frame(&config, &samples);
        let Header::Data(header) = frame.header else { panic!("{} is not data", entry.file) };
        assert_eq!(frame.psdu.as_ref(), Ok(&sent.psdu), "{}", entry.file);
        assert_eq!((header.shape.mode, header.ack_request, header.pdc), (sent.mode, sent.ack_request, 0));
        assert_eq!((header.shape.symbols, header.shape.blocks), (entry.symbols, entry.blocks.unwrap_or(1)));
        assert_eq!(header.shape.tone_map, sent.tone_map.unwrap_or(ToneMap::full(config.band())));
        assert_eq!((frame.samples, frame.corrected_bits), (samples.len(), 0));
        assert!(frame.start_sample.abs() < 0.01, "{} starts at {}", entry.file, frame.start_sample);
    }
}

#[test]
fn our_waveform_equals_each_within_its_rounding() {
    for (entry, config, frame, theirs) in vectors() {
        let ours = Transmitter::new(&config).without_notch_filter().modulate(&frame.into()).unwrap();
        assert_eq!(ours.len(), theirs.len(), "{}", entry.file);
        let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum::<f64>();
        let gain = (dot(&ours, &theirs) / dot(&ours, &ours)) as f32;
        let worst = ours.iter().zip(&theirs).map(|(ours, theirs)| (ours * gain - theirs).abs()).fold(0.0, f32::max);
        println!("{}: {worst:.2} steps", entry.file);
        assert!(gain > 0.0 && worst < 1.0, "{} is off by {worst} steps", entry.file);
    }
}

//! SigMF: raw samples in `NAME.sigmf-data`, described by the JSON in `NAME.sigmf-meta`.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::description::Description;
use super::encoding::SampleType;
use super::text::read_text;
use super::{Fault, extension};
use crate::dsp::converter::Signal;

/// The version of the SigMF specification that we write.
const VERSION: &str = "1.2.0";

#[derive(Serialize, Deserialize)]
struct Metadata {
    global: Global,
    #[serde(default)]
    captures: Vec<Capture>,
    #[serde(skip_deserializing)]
    annotations: Vec<Annotation>,
}

/// A stretch of a recording, and what is in it.
#[derive(Debug, Clone, Serialize)]
pub struct Annotation {
    #[serde(rename = "core:sample_start")]
    pub start: u64,
    #[serde(rename = "core:sample_count")]
    pub count: u64,
    #[serde(rename = "core:freq_lower_edge")]
    pub low_hz: f64,
    #[serde(rename = "core:freq_upper_edge")]
    pub high_hz: f64,
    #[serde(rename = "core:label")]
    pub label: String,
    #[serde(rename = "core:comment")]
    pub comment: String,
}

#[derive(Serialize, Deserialize)]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:sample_rate")]
    rate_hz: Option<f64>,
    #[serde(rename = "core:num_channels", skip_serializing_if = "Option::is_none")]
    channels: Option<u16>,
    #[serde(rename = "core:version", skip_deserializing)]
    version: &'static str,
    #[serde(rename = "core:recorder", skip_deserializing)]
    recorder: &'static str,
    #[serde(rename = "core:description", skip_deserializing)]
    description: String,
}

#[derive(Serialize, Deserialize)]
struct Capture {
    #[serde(rename = "core:sample_start", skip_deserializing)]
    start: u64,
    #[serde(rename = "core:frequency", skip_serializing_if = "Option::is_none")]
    centre_hz: Option<f64>,
}

/// The two files of a recording.
pub struct Pair {
    pub meta: PathBuf,
    pub data: PathBuf,
}

impl Pair {
    /// The recording that `path` is one file of.
    pub fn of_file(path: &Path) -> Option<Self> {
        let typed = path.extension()?.to_str()?;
        let (meta, data) =
            if typed.starts_with("SIGMF") { ("SIGMF-META", "SIGMF-DATA") } else { ("sigmf-meta", "sigmf-data") };
        matches!(extension(path).as_str(), "sigmf-meta" | "sigmf-data")
            .then(|| Self { meta: path.with_extension(meta), data: path.with_extension(data) })
    }

    /// The recording whose files are `name` and an extension.
    pub fn named(name: &Path) -> Self {
        Self { meta: name.with_added_extension("sigmf-meta"), data: name.with_added_extension("sigmf-data") }
    }
}

pub fn read_description(meta: &Path) -> Result<Description, Fault> {
    let Metadata { global, captures, .. } =
        serde_json::from_str(&read_text(meta)?).map_err(|error| match error.is_eof() {
            true => Fault::Cut(format!("at line {} of its SigMF metadata", error.line())),
            false => Fault::Malformed(format!("it is not SigMF metadata: {error}")),
        })?;
    let SampleType { encoding, complex } = SampleType::parse(&global.datatype)
        .ok_or_else(|| Fault::Malformed(format!("{:?} is not a SigMF datatype", global.datatype)))?;
    Ok(Description {
        origin: "the SigMF metadata",
        encoding,
        columns: usize::from(global.channels.unwrap_or(1)) * if complex { 2 } else { 1 },
        complex: Some(complex),
        rate_hz: global.rate_hz,
        centre_hz: captures.first().and_then(|capture| capture.centre_hz),
    })
}

pub fn metadata(
    signal: Signal,
    sample_type: SampleType,
    description: &str,
    annotations: &[Annotation],
) -> Result<Vec<u8>, Fault> {
    if sample_type.encoding.bytes == 3 {
        return Err(Fault::Unclear("SigMF has no 24-bit type: choose another --format".into()));
    }
    let global = Global {
        datatype: sample_type.to_string(),
        rate_hz: Some(signal.rate_hz),
        channels: None,
        version: VERSION,
        recorder: concat!("g3plc ", env!("CARGO_PKG_VERSION")),
        description: description.to_owned(),
    };
    let metadata = Metadata {
        global,
        captures: vec![Capture { start: 0, centre_hz: signal.centre_hz }],
        annotations: annotations.to_vec(),
    };
    let mut text = serde_json::to_vec_pretty(&metadata).map_err(std::io::Error::from)?;
    text.push(b'\n');
    Ok(text)
}

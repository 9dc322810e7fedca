//! Flags that give group keys. No message ever quotes one.

use std::env;
use std::path::PathBuf;

use clap::Args;

use crate::capture::text::read_text;
use crate::capture::{At, Location};
use crate::cli::Failure;
use crate::cli::output::note;
use crate::cli::sniffing::Sniffing;
use crate::mac::Key;

const VARIABLE: &str = "G3PLC_GMK";

#[derive(Args)]
pub struct KeyOptions {
    /// The group key, or one for each slot with a comma between. Other users can see a command line: prefer --gmk-file or G3PLC_GMK
    #[arg(long, value_name = "HEX", help_heading = "MAC")]
    gmk: Option<String>,
    /// A file with the same; a line may stand for a comma
    #[arg(long, value_name = "FILE", conflicts_with = "gmk", help_heading = "MAC")]
    gmk_file: Option<PathBuf>,
}

impl KeyOptions {
    /// None, one or two.
    pub fn keys(&self) -> Result<Vec<Key>, Failure> {
        let (text, origin) = match (&self.gmk, &self.gmk_file, env::var_os(VARIABLE).filter(|text| !text.is_empty())) {
            (Some(text), ..) => (text.clone(), "--gmk".into()),
            (_, Some(path), _) if Key::parse(&path.to_string_lossy()).is_some() && !path.exists() => {
                return Err("--gmk-file takes the name of a file, not the key".into());
            }
            (_, Some(path), _) => {
                #[cfg(unix)]
                if path
                    .metadata()
                    .is_ok_and(|file| file.is_file() && std::os::unix::fs::MetadataExt::mode(&file) & 0o044 != 0)
                {
                    note(format_args!("other users can read {0}: run chmod 600 {0}", path.display()));
                }
                (read_text(path).at(&**path)?, path.display().to_string())
            }
            (.., Some(text)) => (text.to_string_lossy().into_owned(), VARIABLE.into()),
            _ => return Ok(Vec::new()),
        };
        let uncommented = text.lines().map(|line| line.split('#').next().unwrap_or_default());
        let keys =
            uncommented.flat_map(|line| line.split([',', ';'])).filter(|part| !part.trim().is_empty()).map(Key::parse);
        let keys = keys.collect::<Option<Vec<Key>>>().filter(|keys| (1..=2).contains(&keys.len()));
        keys.ok_or_else(|| format!("{origin} must hold one or two keys, each of 32 hex digits").into())
    }
}

#[derive(Args)]
pub struct SniffOptions {
    #[command(flatten)]
    keys: KeyOptions,
    /// Write the MAC frames as pcapng for Wireshark, to a file, a named pipe or -
    #[arg(long, value_name = "FILE", help_heading = "MAC")]
    pcap: Option<PathBuf>,
}

impl SniffOptions {
    pub fn sniffing(&self) -> Result<Sniffing, Failure> {
        Ok(Sniffing::new(self.keys.keys()?, self.pcap.as_deref().map(Location::from)))
    }
}

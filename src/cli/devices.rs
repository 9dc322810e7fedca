//! `g3plc devices`

use clap::Args;
use serde_json::json;

use super::output::{harmless, note, print, print_json};
use super::{Failure, Outcome};
use crate::device;
use crate::phy::{Band, PhyConfig};

/// List sound cards and SDRs, with the bands that each can carry
#[derive(Args)]
#[command(
    after_help = "Example:\n  g3plc devices\n\nThe bands follow from a device's rates and tuning range. Whether its filters pass them, g3plc calibrate shows."
)]
pub struct Arguments {
    /// Print one JSON object for each direction of each device
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<Outcome, Failure> {
    let listings = device::list().ok_or("a driver hangs while it is asked for its devices")?;
    let width = listings.iter().map(|listing| listing.address.to_string().len()).max().unwrap_or(0);
    if !arguments.json && !listings.is_empty() {
        print(format_args!("{:width$}  way     highest rate  {:30}  name", "device", "bands"))?;
    }
    for listing in &listings {
        let carries = |band: &&Band| listing.can_carry(&PhyConfig::new(**band).occupied_hz());
        let bands: Vec<&str> = Band::ALL.iter().filter(carries).map(|band| band.name()).collect();
        let (address, direction) = (listing.address.to_string(), if listing.is_input { "input" } else { "output" });
        if arguments.json {
            print_json(&json!({
                "device": address, "direction": direction, "name": listing.name,
                "max_rate_hz": listing.max_rate_hz, "bands": bands, "note": listing.note,
            }))?;
        } else {
            let bands = if bands.is_empty() { "none".into() } else { bands.join(", ") };
            print(harmless(format_args!(
                "{address:width$}  {direction:6}  {:12}  {bands:30}  {}",
                listing.max_rate_hz, listing.name
            )))?;
        }
    }
    let mut notes: Vec<&String> = listings.iter().flat_map(|listing| &listing.note).collect();
    notes.dedup();
    notes.into_iter().for_each(note);
    for (is_built, what) in [
        (cfg!(feature = "audio"), "sound cards (--features audio)"),
        (cfg!(feature = "soapy"), "SoapySDR (--features soapy)"),
    ] {
        if !is_built {
            note(format_args!("this g3plc was built without {what}"));
        }
    }
    if listings.is_empty() {
        note("no device found; g3plc wire and rtl_tcp:HOST:PORT need none");
        return Ok(Outcome::FoundNothing);
    }
    Ok(Outcome::Done)
}

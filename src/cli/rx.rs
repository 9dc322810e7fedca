//! `g3plc rx`

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use clap::Args;

use super::frames::{FrameLine, Printer};
use super::options::{InputOptions, PhyOptions, ProfileOption, ReceiverOptions, warn_of_damage};
use super::output::{CUT_OFF, note, note_health};
use super::{Failure, Outcome};
use crate::capture::{self, Annotation, Annotator};
use crate::device::meter::Meter;
use crate::flow::{Graph, Watch};
use crate::phy::{PhyConfig, Receiver, RxEvent};
use crate::port::{Output, PortError};
use crate::stop::Stop;
use crate::sync::Locked;

/// A live input is judged after this many seconds.
const SETTLING_S: f64 = 2.0;

/// Decode the frames in a capture, or live from a device
#[derive(Args)]
#[command(after_help = "Examples:
  g3plc rx captures/cenelec-a-mixed.sigmf-meta
  g3plc rx dump.cu8 --rate 250k --centre 65k --json
  g3plc rx audio:default --record evening.sigmf-meta

Exit status: 0 if a frame was decoded, 1 if none was, 2 for bad input or a device that failed.")]
pub struct Arguments {
    /// Print one JSON object for each frame with a good header
    #[arg(long)]
    json: bool,
    /// Keep the samples as SigMF, annotated with the frames
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    #[command(flatten)]
    receiver: ReceiverOptions,
    #[command(flatten)]
    profile: ProfileOption,
    #[command(flatten)]
    phy: PhyOptions,
    #[command(flatten)]
    input: InputOptions,
}

pub fn run(arguments: &Arguments, stop: &Stop) -> Result<Outcome, Failure> {
    let config = arguments.phy.config()?;
    let mut printer = Printer::new(&config, arguments.json, arguments.profile.load(&config)?);
    let mut graph = Graph::new(&config)?;
    let Some(input) = arguments.input.open(&config, stop)? else { return Ok(Outcome::FoundNothing) };
    let (place, signal, health, mut notes) = (input.place.clone(), input.signal, input.health(), input.notes.clone());
    signal.check_covers(&config.occupied_hz()).map_err(PortError::from)?;
    notes.extend(printer.profile_note());

    let description = format!("Recorded by g3plc rx from {place}; band {}, mask {}", config.band(), config.mask());
    let (recorder, mut annotator) =
        arguments.record.as_ref().map(|path| capture::record(path, signal, description)).transpose()?.unzip();
    let mut meter = health.as_ref().map(|_| Arc::new(Mutex::new(Meter::new(signal))));
    let source = graph.source(input, Watch { meter: meter.clone(), in_real_time: false });
    graph.receiver(source, Receiver::with_depth(&config, arguments.receiver.receiver))?;
    recorder.map(|recorder| graph.sink(source, Output::Recording(recorder), stop)).transpose()?;

    let report = graph.run(stop, |events| {
        // A file's notes wait for its first frame, so that a refusal is the only line.
        if health.is_some() || events.iter().any(|event| event.rejection().is_none()) {
            notes.drain(..).for_each(note);
        }
        let settled = meter.take_if(|meter| meter.with(|meter| meter.seconds()) > SETTLING_S);
        if settled.is_some_and(|meter| meter.with(|meter| meter.is_cut_off_below(&config.occupied_hz()))) {
            note(CUT_OFF);
        }
        if let Some(annotator) = &mut annotator {
            annotate(annotator, &events, &config, signal.rate_hz);
            annotator.save_if_due()?;
        }
        printer.print(&events)
    });
    annotator.as_mut().map(Annotator::save).transpose()?;
    let report = report?;

    let input = &report.inputs[0];
    if let (0, Some(how)) = (printer.tally.decoded, &input.cut) {
        return Err(format!("{place}: it is cut short {how}, and no frame in the rest decodes").into());
    }
    if input.samples > 0 {
        notes.drain(..).for_each(note);
        arguments.phy.warn_of_stand_in_preamble();
        warn_of_damage(&place, input);
        note_health(health.map(|health| health.counters()));
        note(printer.tally.summary(Some(input.samples as f64 / signal.rate_hz)));
    }
    report.checked()?;
    Ok(printer.tally.outcome())
}

fn annotate(annotator: &mut Annotator, events: &[RxEvent], config: &PhyConfig, rate_hz: f64) {
    let (scale, band_hz) = (rate_hz / config.band().sample_rate_hz(), config.occupied_hz());
    for frame in events.iter().filter_map(RxEvent::frame) {
        let line = FrameLine::new(frame, config.band());
        annotator.add(Annotation {
            start: (frame.start_sample * scale).round() as u64,
            count: (frame.samples as f64 * scale) as u64,
            low_hz: *band_hz.start(),
            high_hz: *band_hz.end(),
            label: line.label(),
            comment: line.content(),
        });
    }
}

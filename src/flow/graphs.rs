//! The flowgraphs behind the commands.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use crossbeam_channel::bounded;
use futuresdr::prelude::connect;

use super::FlowError;
use super::blocks::{EventSink, Filter, Process, ReceiverBlock, SampleSink, SampleSource, TransmitterBlock};
use super::feed::{Closer, feed};
use super::runtime::{new_graph, run};
use crate::capture::{CaptureError, CaptureReader, CaptureWriter, InputReport};
use crate::dsp::converter::{Converter, Signal};
use crate::phy::{Frame, PhyConfig, Receiver, RxEvent, Transmitter};
use crate::stop::Stop;

/// Chunks of samples that may wait between two threads.
const CHUNKS_IN_FLIGHT: usize = 4;

/// Events that may wait for the thread that prints them.
const EVENTS_IN_FLIGHT: usize = 64;

/// What to send.
pub struct FrameSchedule {
    pub transmitter: Transmitter,
    /// Each must be one that the transmitter accepts.
    pub frames: Box<dyn Iterator<Item = Frame> + Send>,
    /// A factor on all samples.
    pub gain: f32,
    /// Silence after each frame, at the band's own rate.
    pub gap_samples: u64,
}

impl FrameSchedule {
    /// The block, and what makes it end after the current frame.
    fn into_block(self) -> (TransmitterBlock, Stop) {
        let end = Stop::default();
        let ended = end.clone();
        let frames = Box::new(self.frames.take_while(move |_| !ended.is_requested()));
        (TransmitterBlock::new(self.transmitter, frames, self.gain, self.gap_samples), end)
    }
}

/// A thread that reads a capture into a [`SampleSource`].
struct Pump {
    closer: Closer,
    outcome: Arc<Mutex<Result<InputReport, CaptureError>>>,
}

impl Pump {
    fn start(mut reader: CaptureReader) -> (Self, SampleSource) {
        let (feeder, feed) = feed(CHUNKS_IN_FLIGHT);
        let pump = Self { closer: feeder.closer(), outcome: Arc::new(Mutex::new(Ok(InputReport::default()))) };
        let outcome = pump.outcome.clone();
        // Never joined: after Ctrl-C it may be waiting for a pipe that stays silent.
        thread::spawn(move || {
            loop {
                let (samples, state) = match reader.read() {
                    Ok(samples) => (samples, Ok(reader.report().clone())),
                    Err(error) => (None, Err(error)),
                };
                *outcome.lock().unwrap_or_else(PoisonError::into_inner) = state;
                if !samples.is_some_and(|samples| feeder.send(samples)) {
                    break;
                }
            }
        });
        (pump, SampleSource::new(feed))
    }

    fn finish(self) -> Result<InputReport, FlowError> {
        let mut outcome = self.outcome.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(std::mem::replace(&mut *outcome, Ok(InputReport::default()))?)
    }
}

/// Decodes a capture, and hands its events to `consume`.
pub fn receive<E: From<FlowError>>(
    reader: CaptureReader,
    converter: Converter,
    config: &PhyConfig,
    stop: &Stop,
    consume: impl FnMut(Vec<RxEvent>) -> Result<(), E>,
) -> Result<InputReport, E> {
    let (pump, source) = Pump::start(reader);
    let (sender, events) = bounded(EVENTS_IN_FLIGHT);
    let (receiver, sink) = (ReceiverBlock::new(Receiver::new(config)), EventSink::new(sender));
    let graph = new_graph().and_then(|mut graph| {
        connect!(graph, receiver.events | events.sink);
        if converter.is_copy() {
            connect!(graph, source > receiver);
        } else {
            let resampler = Filter::new(converter);
            connect!(graph, source > resampler > receiver);
        }
        Ok(graph)
    })?;
    run(graph, events, stop, || pump.closer.close(), consume)?;
    Ok(pump.finish()?)
}

fn write(writer: &mut CaptureWriter, chunks: &[Vec<f32>]) -> Result<(), FlowError> {
    Ok(chunks.iter().try_for_each(|chunk| writer.write(chunk))?)
}

/// Sends frames through `converter` into `writer`.
pub fn transmit(
    schedule: FrameSchedule,
    converter: Converter,
    writer: &mut CaptureWriter,
    stop: &Stop,
) -> Result<(), FlowError> {
    let (transmitter, end) = schedule.into_block();
    let (sender, chunks) = bounded(CHUNKS_IN_FLIGHT);
    let (resampler, sink) = (Filter::new(converter), SampleSink::new(sender));
    let mut graph = new_graph()?;
    connect!(graph, transmitter > resampler > sink);
    run(graph, chunks, stop, || end.request(), |chunks| write(writer, &chunks))
}

/// Passes a capture through `process` into `writer`.
pub fn filter(
    reader: CaptureReader,
    process: impl Process,
    writer: &mut CaptureWriter,
    stop: &Stop,
) -> Result<InputReport, FlowError> {
    let (pump, source) = Pump::start(reader);
    let (sender, chunks) = bounded(CHUNKS_IN_FLIGHT);
    let (filter, sink) = (Filter::new(process), SampleSink::new(sender));
    let mut graph = new_graph()?;
    connect!(graph, source > filter > sink);
    run(graph, chunks, stop, || pump.closer.close(), |chunks| write(writer, &chunks))?;
    pump.finish()
}

/// Sends frames over `line` to a receiver that samples at `rate_hz`, and returns what it heard.
pub fn exchange(
    schedule: FrameSchedule,
    line: impl Process,
    rate_hz: f64,
    config: &PhyConfig,
    stop: &Stop,
) -> Result<Vec<RxEvent>, FlowError> {
    let (own, recorded, band_hz) =
        (Signal::real(config.band().sample_rate_hz()), Signal::real(rate_hz), config.occupied_hz());
    let ((transmitter, end), line) = (schedule.into_block(), Filter::new(line));
    let sound_card = Filter::new(Converter::new(own, recorded, &band_hz)?);
    let resampler = Filter::new(Converter::new(recorded, own, &band_hz)?);
    let (sender, events) = bounded(EVENTS_IN_FLIGHT);
    let (receiver, sink) = (ReceiverBlock::new(Receiver::new(config)), EventSink::new(sender));
    let mut graph = new_graph()?;
    connect!(graph, transmitter > line > sound_card > resampler > receiver; receiver.events | events.sink);
    let mut heard = Vec::new();
    run(
        graph,
        events,
        stop,
        || end.request(),
        |events| {
            heard.extend(events);
            Ok::<_, FlowError>(())
        },
    )?;
    Ok(heard)
}

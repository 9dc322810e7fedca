//! The blocks: two sources, a filter, the receiver and two sinks.

use std::task::Poll;

use crossbeam_channel::Sender;
use futuresdr::runtime::dev::prelude::*;

use super::feed::Feed;
use crate::dsp::converter::Converter;
use crate::line::NoisyLine;
use crate::phy::{Frame, Receiver, RxEvent, Transmitter};

/// The most that a block makes in one go, in numbers.
const BATCH: usize = 1 << 15;

/// Samples that a block has made, and that its output had no room for yet.
#[derive(Default)]
struct Backlog {
    samples: Vec<f32>,
    sent: usize,
}

impl Backlog {
    /// Passes on as much as fits. Once all is gone, returns the empty buffer to fill again.
    fn drain_into(&mut self, output: &mut DefaultCpuWriter<f32>) -> Option<&mut Vec<f32>> {
        let room = output.slice();
        let count = room.len().min(self.samples.len() - self.sent);
        if count > 0 {
            room[..count].copy_from_slice(&self.samples[self.sent..][..count]);
            output.produce(count);
            self.sent += count;
        }
        (self.sent == self.samples.len()).then(|| {
            self.sent = 0;
            self.samples.clear();
            &mut self.samples
        })
    }
}

/// Brings in the samples that another thread reads.
#[derive(Block)]
pub struct SampleSource {
    #[output]
    output: DefaultCpuWriter<f32>,
    feed: Feed<Vec<f32>>,
    backlog: Backlog,
}

impl SampleSource {
    pub fn new(feed: Feed<Vec<f32>>) -> Self {
        Self { output: Default::default(), feed, backlog: Backlog::default() }
    }
}

impl Kernel for SampleSource {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        if let Some(buffer) = self.backlog.drain_into(&mut self.output) {
            match self.feed.poll() {
                Poll::Ready(Some(samples)) => (*buffer, io.call_again) = (samples, true),
                Poll::Ready(None) => io.finished = true,
                Poll::Pending => io.block_on(self.feed.ready()),
            }
        }
        Ok(())
    }
}

/// Sends frames, each followed by a gap.
#[derive(Block)]
pub struct TransmitterBlock {
    #[output]
    output: DefaultCpuWriter<f32>,
    transmitter: Transmitter,
    frames: Box<dyn Iterator<Item = Frame> + Send>,
    gain: f32,
    gap_samples: u64,
    /// What is left of the current gap.
    silence: u64,
    backlog: Backlog,
}

impl TransmitterBlock {
    pub fn new(
        transmitter: Transmitter,
        frames: Box<dyn Iterator<Item = Frame> + Send>,
        gain: f32,
        gap_samples: u64,
    ) -> Self {
        Self {
            output: Default::default(),
            transmitter,
            frames,
            gain,
            gap_samples,
            silence: 0,
            backlog: Backlog::default(),
        }
    }
}

impl Kernel for TransmitterBlock {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        let Some(buffer) = self.backlog.drain_into(&mut self.output) else { return Ok(()) };
        io.call_again = true;
        if self.silence > 0 {
            buffer.resize(self.silence.min(BATCH as u64) as usize, 0.0);
            self.silence -= buffer.len() as u64;
        } else if let Some(frame) = self.frames.next() {
            buffer.extend(self.transmitter.modulate(&frame)?.iter().map(|sample| sample * self.gain));
            self.silence = self.gap_samples;
        } else {
            io.finished = true;
        }
        Ok(())
    }
}

/// Something that turns one stream of samples into another.
pub trait Process: Send + 'static {
    /// Takes some of `input`, and says how much.
    fn process(&mut self, input: &[f32], output: &mut Vec<f32>) -> usize;

    /// Gives what is left, once the input has ended.
    fn finish(&mut self, output: &mut Vec<f32>);
}

impl Process for Converter {
    fn process(&mut self, input: &[f32], output: &mut Vec<f32>) -> usize {
        let components = self.input().components();
        let samples = (input.len() / components).min(BATCH.div_ceil(self.output_len(1) as usize));
        Converter::process(self, &input[..samples * components], output);
        samples * components
    }

    fn finish(&mut self, output: &mut Vec<f32>) {
        Converter::finish(self, output);
    }
}

impl Process for NoisyLine {
    fn process(&mut self, input: &[f32], output: &mut Vec<f32>) -> usize {
        self.carry(input, output);
        input.len()
    }

    fn finish(&mut self, _: &mut Vec<f32>) {}
}

/// Runs a [`Process`]: the resampler, or a model of the line.
#[derive(Block)]
pub struct Filter {
    #[input]
    input: DefaultCpuReader<f32>,
    #[output]
    output: DefaultCpuWriter<f32>,
    process: Box<dyn Process>,
    backlog: Backlog,
    flushed: bool,
}

impl Filter {
    pub fn new(process: impl Process) -> Self {
        let (input, output) = Default::default();
        Self { input, output, process: Box::new(process), backlog: Backlog::default(), flushed: false }
    }
}

impl Kernel for Filter {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        let Some(buffer) = self.backlog.drain_into(&mut self.output) else { return Ok(()) };
        if self.flushed {
            io.finished = true;
            return Ok(());
        }
        let ended = self.input.finished();
        let taken = self.process.process(self.input.slice(), buffer);
        if taken > 0 {
            self.input.consume(taken);
        } else if ended {
            self.process.finish(buffer);
            self.flushed = true;
        }
        io.call_again = taken > 0 || ended;
        Ok(())
    }
}

/// Decodes a stream, and posts an [`RxEvent`] for each preamble.
#[derive(Block)]
#[message_outputs(events)]
pub struct ReceiverBlock {
    #[input]
    input: DefaultCpuReader<f32>,
    receiver: Receiver,
}

impl ReceiverBlock {
    pub fn new(receiver: Receiver) -> Self {
        Self { input: Default::default(), receiver }
    }
}

impl Kernel for ReceiverBlock {
    async fn work(&mut self, io: &mut WorkIo, outputs: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        io.finished = self.input.finished();
        let samples = self.input.slice();
        let (count, mut events) = (samples.len(), self.receiver.push(samples));
        if count > 0 {
            self.input.consume(count);
        }
        if io.finished {
            events.extend(self.receiver.finish());
        }
        for event in events {
            outputs.post("events", Pmt::Any(Box::new(event))).await?;
        }
        Ok(())
    }
}

/// Hands events to another thread, and closes the channel after the last.
#[derive(Block)]
#[message_inputs(events)]
pub struct EventSink {
    sender: Option<Sender<RxEvent>>,
}

impl EventSink {
    pub fn new(sender: Sender<RxEvent>) -> Self {
        Self { sender: Some(sender) }
    }

    async fn events(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> Result<Pmt> {
        match (message, &self.sender) {
            (Pmt::Finished, _) => io.finished = true,
            (Pmt::Any(message), Some(sender)) => {
                if let Some(event) = message.downcast_ref::<RxEvent>() {
                    // If nobody listens any more, the graph is already being wound up.
                    let _ = sender.send(event.clone());
                }
            }
            _ => return Ok(Pmt::InvalidValue),
        }
        Ok(Pmt::Ok)
    }
}

impl Kernel for EventSink {
    async fn deinit(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        self.sender = None;
        Ok(())
    }
}

/// Hands samples to another thread, and closes the channel after the last.
#[derive(Block)]
pub struct SampleSink {
    #[input]
    input: DefaultCpuReader<f32>,
    sender: Option<Sender<Vec<f32>>>,
}

impl SampleSink {
    pub fn new(sender: Sender<Vec<f32>>) -> Self {
        Self { input: Default::default(), sender: Some(sender) }
    }
}

impl Kernel for SampleSink {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        io.finished = self.input.finished();
        let samples = self.input.slice().to_vec();
        if !samples.is_empty() {
            self.input.consume(samples.len());
            io.finished |= self.sender.as_ref().is_none_or(|sender| sender.send(samples).is_err());
        }
        Ok(())
    }

    async fn deinit(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> Result<()> {
        self.sender = None;
        Ok(())
    }
}

//! A station on a device. The input's samples are its clock, and what it sends is played so as to
//! come back at the time that it asked for.
//!
//! ```text
//! device ~ source > resampler > station ~ player's thread ~ device
//! ```

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Sender, bounded};
use rand::RngExt;

use super::player::{MIN_GAP, Player};
use crate::dsp::converter::{Converter, Signal};
use crate::flow::{FlowError, Graph, Listen, Watch};
use crate::line::Random;
use crate::mac::{Instant, Stack, Station};
use crate::phy::{Ack, Header, PhyConfig, Receiver, RxEvent, Transmitter};
use crate::port::{Input, Output, PortError};
use crate::stop::Stop;
use crate::sync::Locked;

/// Both directions settle for this long, and are then watched for this long at least.
const WARM_UP_S: f64 = 0.3;
const WATCH_S: f64 = 0.4;

/// A probe that has not come back after this long is sent again, so many times in all.
const PROBE_PATIENCE_S: f64 = 1.0;
const PROBES: usize = 3;

/// Frames that may wait for the player: the segments of one broadcast.
const BURSTS_IN_FLIGHT: usize = 64;

/// In samples at the band's own rate.
pub struct Latency {
    /// From the time of a sample on the line until an answer to it can be on the line.
    pub turnaround: u64,
    /// Whether we hear ourselves. Otherwise the delay in the converters is not known, and left out.
    pub has_echo: bool,
    /// What is played at some sample of the output is heard this much later on the input's clock.
    offset: i64,
}

/// A stack and its modem, which the flowgraph and the caller both work on.
pub type Shared<S> = Arc<Mutex<(Station, S)>>;

pub struct LiveLink {
    pub latency: Latency,
    /// The input's clock when the measurement ended.
    pub now: Instant,
    config: PhyConfig,
    input: Input,
    player: Player,
}

impl LiveLink {
    /// Times the device with an ACK that answers nothing. `None` if the input ended first.
    pub fn measure(
        mut input: Input,
        output: Output,
        transmitter: &mut Transmitter,
        random: &mut Random,
        stop: &Stop,
    ) -> Result<Option<Self>, PortError> {
        let config = transmitter.config().clone();
        let (own, mut player) = (Signal::real(config.band().sample_rate_hz()), Player::new(output, &config)?);
        let (mut converter, mut receiver) =
            (Converter::new(input.signal, own, &config.occupied_hz())?, Receiver::new(&config));
        let samples_in = |seconds: f64| (seconds * own.rate_hz) as u64;
        let (mut now, mut probes, mut offset, mut leads) = (0, Vec::new(), None, Vec::new());
        let mut next_probe = samples_in(WARM_UP_S);
        while now < samples_in(WARM_UP_S + WATCH_S) || offset.is_none() && (probes.len() < PROBES || now < next_probe) {
            let Some(values) = input.read()?.filter(|_| !stop.is_requested()) else { return Ok(None) };
            let (mut samples, earliest) = (Vec::new(), player.earliest()? + MIN_GAP);
            converter.process(&values, &mut samples);
            // A frame that ends with the first of these samples is known only now.
            leads.extend((now > samples_in(WARM_UP_S)).then_some(earliest as i64 - now as i64));
            now += samples.len() as u64;
            for frame in receiver.push(&samples).iter().filter_map(RxEvent::frame) {
                let probe = probes.iter().find(|&&(ack, _)| frame.header == Header::Ack(ack));
                offset =
                    probe.map(|&(_, start): &(Ack, u64)| frame.start_sample.round() as i64 - start as i64).or(offset);
            }
            if offset.is_none() && probes.len() < PROBES && now >= next_probe {
                // Nodes that start together must not collide each time.
                let (ack, start) =
                    (Ack::positive(random.random()), earliest + samples_in(random.random_range(0.0..0.15)));
                player.play(start, &transmitter.modulate(&ack.into()).unwrap_or_default(), stop)?;
                probes.push((ack, start));
                next_probe = now + samples_in(PROBE_PATIENCE_S);
            }
        }
        // The device's lead has room for a busy moment, so the worst few do not count.
        leads.sort_unstable();
        let skew = (input.health().map_or(0.0, |health| health.skew_s()) * own.rate_hz) as i64;
        let (has_echo, offset) = (offset.is_some(), offset.unwrap_or(skew));
        let turnaround = (leads.get(leads.len() * 4 / 5).unwrap_or(&0) + offset).max(0) as u64;
        let now = input.signal.resampled_len(input.report().samples, own);
        Ok(Some(Self { latency: Latency { turnaround, has_echo, offset }, now, config, input, player }))
    }

    /// Runs `station` until `attend` returns false. That is called on this thread, some twenty times a second.
    pub fn run<E: From<FlowError>>(
        self,
        station: &Shared<impl Stack + Send + 'static>,
        stop: &Stop,
        mut attend: impl FnMut() -> Result<bool, E>,
    ) -> Result<(), E> {
        let Self { latency: Latency { offset, .. }, config, input, mut player, .. } = self;
        let (mut graph, (bursts, due)) = (Graph::new(&config)?, bounded(BURSTS_IN_FLIGHT));
        let source = graph.source(input, Watch::default());
        let source = graph.resample(source, Signal::real(config.band().sample_rate_hz()))?;
        graph.listener(source, Plugged { station: station.clone(), offset, bursts })?;
        let end = graph.ender();
        thread::scope(|scope| {
            let playing = scope.spawn(|| {
                while !end.is_requested() {
                    if let Ok((start, samples)) = due.recv_timeout(Duration::from_millis(50)) {
                        player.play(start, &samples, &end).inspect_err(|_| end.request())?;
                    }
                }
                Ok::<_, PortError>(())
            });
            let report = graph.run(stop, |_| {
                if !attend()? {
                    end.request();
                }
                Ok::<_, E>(())
            });
            end.request();
            let played = playing.join().unwrap_or(Ok(()));
            report?.checked()?;
            Ok::<_, E>(played.map_err(FlowError::from)?)
        })
    }
}

/// A station as a block's listener.
struct Plugged<S> {
    station: Shared<S>,
    offset: i64,
    bursts: Sender<(u64, Vec<f32>)>,
}

impl<S: Stack + Send + 'static> Listen for Plugged<S> {
    fn listen(&mut self, input: &[f32], _: bool) -> (usize, Vec<RxEvent>) {
        let (bursts, lag) =
            self.station.with(|(station, stack)| (station.push(stack, input).sent, station.echo_lag.take()));
        // Half, as the next frames may be on their way with the old offset.
        self.offset += lag.unwrap_or(0) / 2;
        for (transmit, samples) in bursts {
            // A frame that finds no room is one more that the line has lost.
            let _ = self.bursts.try_send((transmit.start.saturating_add_signed(-self.offset).max(MIN_GAP), samples));
        }
        (input.len(), Vec::new())
    }

    fn limit_passes(&mut self, limit: usize) {
        self.station.with(|(station, _)| station.receiver.limit_passes(limit));
    }
}

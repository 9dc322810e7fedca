//! A MAC on a modem: samples in, samples out. The samples that come in are its clock.

use super::{Heard, Instant, Mac, Transmit};
use crate::dsp::crossings::ZeroCrossings;
use crate::phy::{Depth, Header, OwnFrames, PhyConfig, Receiver, RxEvent, RxFrame, Transmitter};

/// The MAC hears from the receiver after every so many samples, which is well within a slot.
const STEP: usize = 128;

pub struct Station {
    pub mac: Mac,
    pub receiver: Receiver,
    /// How much later than it should have, the last of our frames came back.
    pub echo_lag: Option<i64>,
    transmitter: Transmitter,
    crossings: Option<ZeroCrossings>,
    own_frames: OwnFrames,
    /// The time of the receiver's first sample.
    origin: Instant,
    now: Instant,
    /// What the MAC was last told of the frame that is arriving.
    sensed: Option<(Instant, Option<Header>)>,
}

impl Station {
    /// With `follows_mains`, the hum in the samples gives the zero crossings.
    pub fn new(now: Instant, mac: Mac, transmitter: Transmitter, depth: Depth, follows_mains: bool) -> Self {
        let config: &PhyConfig = transmitter.config();
        Self {
            // A NACK needs the bytes of a frame that failed, and those are among the details.
            receiver: Receiver::with_details(config, depth),
            echo_lag: None,
            crossings: follows_mains.then(|| ZeroCrossings::new(config.band().sample_rate_hz())),
            own_frames: OwnFrames::new(mac.timing().turnaround as f64 / 2.0),
            transmitter,
            mac,
            origin: now,
            now,
            sensed: None,
        }
    }

    pub fn now(&self) -> Instant {
        self.now
    }

    /// Takes the next samples. Returns the frames to send, each with the time of its first sample.
    pub fn push(&mut self, samples: &[f32]) -> Vec<(Instant, Vec<f32>)> {
        let mut bursts = Vec::new();
        for piece in samples.chunks(STEP) {
            self.now += piece.len() as u64;
            if let Some(ago) = self.crossings.as_mut().and_then(|crossings| crossings.push(piece)) {
                self.mac.handle_zero_crossing(self.now.saturating_sub(ago));
            }
            for event in self.receiver.push(piece) {
                match event {
                    RxEvent::Frame(frame) => self.hear(frame),
                    RxEvent::BadHeader { start_sample, .. } => {
                        self.mac.handle_carrier(self.now, self.time_of(start_sample), None)
                    }
                }
            }
            // An answer is acted on once, when it has ended.
            let arriving = self.receiver.arriving().filter(|(_, header)| !matches!(header, Some(Header::Ack(_))));
            let sensed = arriving.map(|(start_sample, header)| (self.time_of(start_sample), header));
            if let Some((start, header)) = sensed.filter(|_| sensed != self.sensed) {
                self.mac.handle_carrier(self.now, start, header.as_ref());
            }
            self.sensed = sensed;
            // What falls due within the next step must not wait for its end.
            if let Some(due) = self.mac.poll_timeout().filter(|&due| due < self.now + STEP as u64) {
                self.mac.handle_timeout(due.max(self.now));
            }
            while let Some(transmit) = self.mac.poll_transmit() {
                bursts.extend(self.modulate(transmit));
            }
        }
        bursts
    }

    fn time_of(&self, start_sample: f64) -> Instant {
        self.origin + start_sample.round() as u64
    }

    fn hear(&mut self, frame: RxFrame) {
        if let Some(due) = self.own_frames.claim(&frame) {
            self.echo_lag = Some((frame.start_sample - due).round() as i64);
            return;
        }
        let (start, lqi) = (self.time_of(frame.start_sample), frame.lqi());
        let psdu = frame.psdu.unwrap_or_else(|_| frame.detail.map(|detail| detail.psdu).unwrap_or_default());
        self.mac.handle_frame(
            self.now,
            &Heard { start, header: frame.header, psdu, lqi, carrier_snr_db: frame.carrier_snr_db },
        );
    }

    /// The MAC makes only frames and gains that the transmitter accepts.
    fn modulate(&mut self, Transmit { start, frame, gains_db }: Transmit) -> Option<(Instant, Vec<f32>)> {
        self.own_frames.note(start - self.origin, frame.header(self.transmitter.config()).ok()?, &frame);
        self.transmitter.set_group_gains_db(&gains_db).ok()?;
        Some((start, self.transmitter.modulate(&frame).ok()?))
    }
}

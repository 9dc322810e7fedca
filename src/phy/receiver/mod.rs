//! The streaming receiver.
//!
//! ```text
//! samples -> history -> detector -> acquisition -> header -> payload -> RxEvent
//!            DC, hum    repeats?    matches?       \_ reception, demapper, decoder _/
//! ```
//!
//! After a frame that failed or was disturbed, the search goes back to its preamble, so a frame
//! that broke off or a header that lied about its length hides nothing that follows. Every step
//! works on places in the stream and waits until its samples are there, so the cutting of the input
//! into chunks changes nothing.

mod acquisition;
mod channel;
mod decoder;
mod demapper;
mod demodulator;
mod detector;
mod event;
mod frame;
mod grid;
mod history;
mod reception;
mod stream;
mod tracker;
mod transform;

pub(crate) use self::decoder::count_wrong_copies;
pub use self::event::{Rejection, RxEvent, RxFrame};
use self::stream::{Stream, Streaming};
use super::PhyConfig;
use crate::dsp::lanes::{Isa, Job, with_best_isa};

/// Finds and decodes frames in real samples at the band's own rate.
///
/// It is told nothing but the [`PhyConfig`]. Its memory does not grow with the stream.
pub struct Receiver(Box<dyn Streaming>);

/// How a receiver is to be built.
struct Setup<'a> {
    config: &'a PhyConfig,
    with_details: bool,
}

impl Job for Setup<'_> {
    type Output = Receiver;

    fn run<I: Isa>(self) -> Receiver {
        Receiver(Box::new(Stream::<I>::new(&self)))
    }
}

impl Receiver {
    /// A receiver at the start of a stream.
    pub fn new(config: &PhyConfig) -> Self {
        with_best_isa(Setup { config, with_details: false })
    }

    /// One whose frames carry what measurements need.
    pub(crate) fn with_details(config: &PhyConfig) -> Self {
        with_best_isa(Setup { config, with_details: true })
    }

    /// Takes the next samples, at any level, and returns the frames that they complete, in the order
    /// of their starts. A sample that is not a number, or beyond 1e15, counts as zero.
    pub fn push(&mut self, samples: &[f32]) -> Vec<RxEvent> {
        self.0.push(samples)
    }

    /// Ends the stream, and returns the frames that were still under way. The next samples begin a
    /// new stream.
    pub fn finish(&mut self) -> Vec<RxEvent> {
        self.0.finish()
    }
}

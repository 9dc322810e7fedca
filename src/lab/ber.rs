//! Error rates against SNR, with the real transmitter and the real receiver.
//!
//! Each frame draws its bytes, its delay, its polarity and its noise from a generator of its own,
//! keyed by the seed, the mode, the SNR and its number. The counts therefore do not depend on the
//! number of threads, or on which other points are measured.

use std::sync::{Mutex, PoisonError};

use rand::RngExt;
use rayon::prelude::*;

use super::counts::Counts;
use super::judge::Judge;
use crate::dsp::converter::Signal;
use crate::dsp::decibel;
use crate::line::{self, WhiteNoise};
use crate::phy::{DataFrame, PayloadShape, PhyConfig, Receiver, RxEvent, Transmitter};
use crate::stop::Stop;

/// Noise alone before a frame, in samples. The receiver is not told how much.
const LEAD: std::ops::Range<usize> = 512..1536;

/// Noise alone after it.
const TRAIL: usize = 64;

/// Frames for each thread between two looks at the stopping rule.
const BATCH: u64 = 32;

/// When a point has enough frames.
#[derive(Debug, Clone, Copy)]
pub struct Limit {
    pub frames: u64,
    /// The point also ends with this frame error.
    pub frame_errors: Option<u64>,
}

/// The counts for one kind of frame at one SNR.
#[derive(Debug, Clone, Copy)]
pub struct Point {
    pub shape: PayloadShape,
    pub snr_db: f64,
    pub counts: Counts,
}

/// How far Eb/N0 lies above the SNR. Eb is the energy of the payload's data carriers for each PSDU
/// bit; the preamble, the header, the pilots and the cyclic prefix are not charged to it.
pub fn eb_n0_above_snr_db(config: &PhyConfig, shape: &PayloadShape) -> f64 {
    let cells = shape.symbols * config.data_carriers(shape.mode, shape.tone_map);
    decibel::from_power(cells as f64 / (8 * shape.psdu_bytes) as f64)
}

/// Measures points on a pool of threads.
pub struct Bench {
    pool: rayon::ThreadPool,
    /// One for each thread.
    links: Vec<Mutex<Link>>,
    seed: u64,
}

impl Bench {
    /// With `threads` 0, one for each core.
    pub fn new(config: &PhyConfig, seed: u64, threads: usize) -> Result<Self, rayon::ThreadPoolBuildError> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        let links = (0..pool.current_num_threads()).map(|_| Mutex::new(Link::new(config))).collect();
        Ok(Self { pool, links, seed })
    }

    /// Calls `progress` with the counts so far. `None` if it was stopped.
    pub fn measure(
        &self,
        shape: PayloadShape,
        snr_db: f64,
        limit: Limit,
        stop: &Stop,
        mut progress: impl FnMut(&Counts),
    ) -> Option<Point> {
        let mut counts = Counts::default();
        let has_enough_errors =
            |counts: &Counts| limit.frame_errors.is_some_and(|enough| counts.frame_errors >= enough);
        while counts.frames < limit.frames && !has_enough_errors(&counts) {
            if stop.is_requested() {
                return None;
            }
            let numbers = counts.frames..limit.frames.min(counts.frames + BATCH * self.links.len() as u64);
            let trial = |number| {
                let link = &self.links[rayon::current_thread_index().unwrap_or(0)];
                link.lock().unwrap_or_else(PoisonError::into_inner).trial(&shape, snr_db, self.seed, number)
            };
            for outcome in self.pool.install(|| numbers.into_par_iter().map(trial).collect::<Vec<_>>()) {
                if !has_enough_errors(&counts) {
                    counts += outcome;
                }
            }
            progress(&counts);
        }
        Some(Point { shape, snr_db, counts })
    }
}

/// A transmitter and a receiver with white noise between them.
struct Link {
    config: PhyConfig,
    transmitter: Transmitter,
    receiver: Receiver,
    judge: Judge,
    line: Vec<f32>,
}

impl Link {
    fn new(config: &PhyConfig) -> Self {
        let (transmitter, receiver) = (Transmitter::new(config), Receiver::with_details(config));
        Self { config: config.clone(), transmitter, receiver, judge: Judge::new(config), line: Vec::new() }
    }

    fn trial(&mut self, shape: &PayloadShape, snr_db: f64, seed: u64, number: u64) -> Counts {
        let mode_key = u64::from(shape.mode.code()) << 1 | u64::from(shape.mode.is_coherent());
        let mut random = line::random(&[seed, mode_key, (snr_db * 1e6).round() as i64 as u64, number]);
        let mut psdu = vec![0; shape.psdu_bytes];
        random.fill(&mut psdu[..]);
        let frame = DataFrame { tone_map: Some(shape.tone_map), ..DataFrame::new(shape.mode, psdu.clone()) };
        let samples = self.transmitter.modulate(&frame.into()).expect("the shape came from this configuration");

        let (band, polarity) = (self.config.band(), if random.random() { 1.0 } else { -1.0 });
        self.line.clear();
        self.line.resize(random.random_range(LEAD), 0.0);
        self.line.extend(samples.iter().map(|sample| sample * polarity));
        self.line.extend([0.0; TRAIL]);
        WhiteNoise::for_snr(snr_db, band, Signal::real(band.sample_rate_hz())).add_to(&mut self.line, &mut random);

        let mut events = self.receiver.push(&self.line);
        events.extend(self.receiver.finish());
        self.judge.judge(&events.iter().filter_map(RxEvent::frame).collect::<Vec<_>>(), &psdu, shape)
    }
}

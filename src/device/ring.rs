//! Carries samples out of an audio callback, which may neither block nor allocate. A fixed set of
//! buffers goes round two bounded channels; as in `playout.rs`, nobody waits on them.

use std::thread;

use crossbeam_channel::{Receiver, Sender, bounded};

use super::input::{Block, Receive};
use super::playout::Alive;
use super::{Fault, PATIENCE, POLL};

const BUFFER_SAMPLES: usize = 4096;

/// Over a second at 384 kHz.
const BUFFERS: usize = 128;

/// The callback's end.
pub struct Producer {
    position: u64,
    empty: Receiver<Vec<f32>>,
    full: Sender<Block>,
}

pub struct Consumer<Keeper> {
    empty: Sender<Vec<f32>>,
    full: Receiver<Block>,
    keeper: Keeper,
}

pub fn ring<K>(keeper: K) -> (Producer, Consumer<K>) {
    let ((empty_in, empty), (full, full_out)) = (bounded(BUFFERS), bounded(BUFFERS));
    while empty_in.try_send(Vec::with_capacity(BUFFER_SAMPLES)).is_ok() {}
    (Producer { position: 0, empty, full }, Consumer { empty: empty_in, full: full_out, keeper })
}

impl Producer {
    pub fn position(&self) -> u64 {
        self.position
    }

    /// This many samples were lost before they got here.
    pub fn skip(&mut self, samples: u64) {
        self.position += samples;
    }

    /// What finds no buffer is lost, but the clock goes on.
    pub fn push(&mut self, mut samples: impl ExactSizeIterator<Item = f32>) {
        while samples.len() > 0 {
            let Ok(mut buffer) = self.empty.try_recv() else { return self.skip(samples.len() as u64) };
            buffer.extend(samples.by_ref().take(BUFFER_SAMPLES));
            let start = self.position;
            self.position += buffer.len() as u64;
            let _ = self.full.try_send(Block { start, samples: buffer });
        }
    }
}

impl<K: Alive> Receive for Consumer<K> {
    fn next(&mut self) -> Result<Block, Fault> {
        for _ in 0..PATIENCE.div_duration_f32(POLL) as u32 {
            if let Ok(Block { start, mut samples }) = self.full.try_recv() {
                let copy = samples.clone();
                samples.clear();
                let _ = self.empty.try_send(samples);
                return Ok(Block { start, samples: copy });
            }
            self.keeper.check()?;
            thread::sleep(POLL);
        }
        Err(Fault::silent())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_ring_loses_samples_but_not_time_and_allocates_nothing() {
        let (mut producer, mut consumer) = ring(());
        let too_many = BUFFERS * BUFFER_SAMPLES + 777;
        assert_eq!(allocation_counter::measure(|| producer.push((0..too_many).map(|_| 0.5))).count_total, 0);
        (0..BUFFERS).for_each(|index| assert_eq!(consumer.next().unwrap().start, (index * BUFFER_SAMPLES) as u64));
        assert_eq!(allocation_counter::measure(|| producer.push([0.25].into_iter())).count_total, 0);
        assert_eq!(consumer.next().unwrap(), Block { start: too_many as u64, samples: vec![0.25] });
    }
}

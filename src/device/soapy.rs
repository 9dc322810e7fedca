//! SDRs, through SoapySDR.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use num_complex::Complex32;
use soapysdr::{Device, Direction, ErrorCode, RxStream, TxStream};

use super::input::{Block, Receive};
use super::playout::{Alive, Playout, playout};
use super::{Address, Backends, Directions, Fault, Health, Listing, PATIENCE, POLL, Settings};
use crate::dsp::converter::Signal;

/// Rates that most SDRs have, tried before the ends of a device's own ranges.
const USUAL_RATES_HZ: [f64; 4] = [250e3, 500e3, 1e6, 2e6];

const WAIT: Duration = Duration::from_millis(100);

/// What a transmitter's driver may hold in its buffers.
const LEAD_S: f64 = 0.25;

/// Streams that have not been closed. Their threads close them, and the process must not end
/// meanwhile: SoapySDR then unloads the driver that they are running.
static OPEN_STREAMS: AtomicUsize = AtomicUsize::new(0);

/// Counts a stream. It must be dropped after it.
struct Open;

impl Open {
    fn new() -> Self {
        OPEN_STREAMS.fetch_add(1, Ordering::SeqCst);
        Self
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        OPEN_STREAMS.fetch_sub(1, Ordering::SeqCst);
    }
}

pub(super) fn wait_until_closed() {
    let deadline = Instant::now() + PATIENCE / 2;
    while OPEN_STREAMS.load(Ordering::SeqCst) > 0 && Instant::now() < deadline {
        thread::sleep(POLL);
    }
}

fn refusal(error: soapysdr::Error) -> Fault {
    Fault::Unavailable(error.message)
}

pub(super) fn open(
    arguments: &str,
    settings: &Settings,
    directions: Directions,
    health: &Arc<Health>,
) -> Result<Backends, Fault> {
    let device =
        Device::new(arguments).map_err(|error| Fault::Unavailable(format!("{}: see g3plc devices", error.message)))?;
    let (channel, mut backends) = (settings.channel.unwrap_or(0), Backends::default());
    if directions.has_input() {
        let signal = tune(&device, Direction::Rx, channel, settings)?;
        let mut stream = device.rx_stream(&[channel]).map_err(refusal)?;
        stream.activate(None).map_err(refusal)?;
        let size = stream.mtu().unwrap_or(0).clamp(1 << 10, 1 << 17);
        let reader = Reader { stream, size, rate_hz: signal.rate_hz, position: 0, zero: None, _open: Open::new() };
        backends.input = Some((signal, Box::new(reader)));
    }
    if directions.has_output() {
        let signal = tune(&device, Direction::Tx, channel, settings)?;
        let mut stream = device.tx_stream(&[channel]).map_err(refusal)?;
        stream.activate(None).map_err(refusal)?;
        let (failure, health) = (Arc::<OnceLock<String>>::default(), health.clone());
        let (playout, scheduler) = playout(2, (LEAD_S * signal.rate_hz) as u64, &health, failure.clone());
        let open = Open::new();
        thread::spawn(move || {
            if let Err(error) = write_on(stream, playout, signal.rate_hz) {
                failure.get_or_init(|| error.message);
            }
            drop(open);
        });
        backends.output = Some((signal, Box::new(scheduler)));
    }
    Ok(backends)
}

/// SoapySDR's driver for sound cards accepts any frequency, and stays at 0.
fn tuning_range(device: &Device, direction: Direction, channel: usize) -> std::ops::RangeInclusive<f64> {
    let tunes = !device.driver_key().is_ok_and(|key| key.eq_ignore_ascii_case("audio"));
    let ranges = device.frequency_range(direction, channel).ok().filter(|_| tunes).unwrap_or_default();
    let edge = |pick: fn(f64, f64) -> f64| {
        ranges.iter().flat_map(|range| [range.minimum, range.maximum]).reduce(pick).unwrap_or(0.0)
    };
    edge(f64::min)..=edge(f64::max)
}

fn tune(device: &Device, direction: Direction, channel: usize, settings: &Settings) -> Result<Signal, Fault> {
    let channels = device.num_channels(direction).map_err(refusal)?;
    if channel >= channels {
        let verb = if direction == Direction::Rx { "receive" } else { "transmit" };
        return Err(Fault::Unsuitable(format!("it cannot {verb} on channel {channel}: it has {channels} for that")));
    }
    let reach = tuning_range(device, direction, channel);
    let centre_hz = settings.centre_hz.unwrap_or(settings.sdr_centre_hz().max(*reach.start()).min(*reach.end()));
    let ranges = device.get_sample_rate_range(direction, channel).map_err(refusal)?;
    let is_offered = |rate_hz: &f64| ranges.iter().any(|range| (range.minimum..=range.maximum).contains(rate_hz));
    let mut rates_hz: Vec<f64> = ranges.iter().flat_map(|range| [range.minimum, range.maximum]).collect();
    rates_hz.sort_by(f64::total_cmp);
    let wanted = settings
        .choose_rate(Some(centre_hz), USUAL_RATES_HZ.into_iter().filter(is_offered).chain(rates_hz.iter().copied()))?;
    if !is_offered(&wanted.rate_hz) {
        let highest_hz = rates_hz.last().unwrap_or(&0.0);
        return Err(Fault::Unsuitable(format!(
            "it lacks the rate of {} Hz; its highest is {highest_hz} Hz",
            wanted.rate_hz
        )));
    }
    device.set_sample_rate(direction, channel, wanted.rate_hz).map_err(refusal)?;
    device.set_frequency(direction, channel, centre_hz, ()).map_err(refusal)?;
    settings.gain_db.map(|gain_db| device.set_gain(direction, channel, gain_db)).transpose().map_err(refusal)?;
    // A device takes the nearest values that it can make.
    let (rate_hz, centre_hz) = (device.sample_rate(direction, channel), device.frequency(direction, channel));
    let signal = Signal { rate_hz: rate_hz.map_err(refusal)?, centre_hz: Some(centre_hz.map_err(refusal)?) };
    Ok(signal.check_covers(&settings.band_hz).map(|()| signal)?)
}

struct Reader {
    stream: RxStream<Complex32>,
    size: usize,
    rate_hz: f64,
    position: u64,
    /// When sample 0 arrived, as the latest reads make it seem.
    zero: Option<Instant>,
    _open: Open,
}

impl Receive for Reader {
    fn next(&mut self) -> Result<Block, Fault> {
        let (mut samples, mut overflowed) = (vec![0.0; 2 * self.size], false);
        for _ in 0..PATIENCE.div_duration_f32(WAIT) as u32 {
            match self.stream.read(&mut [bytemuck::cast_slice_mut(&mut samples)], WAIT.as_micros() as i64) {
                Ok(0) => thread::sleep(WAIT),
                Ok(count) => {
                    samples.truncate(2 * count);
                    return Ok(Block { start: self.place(count as u64, overflowed), samples });
                }
                Err(error) if error.code == ErrorCode::Timeout => {}
                Err(error) if error.code == ErrorCode::Overflow => overflowed = true,
                Err(error) => return Err(Fault::Gone(error.message)),
            }
        }
        Err(Fault::silent())
    }
}

impl Reader {
    /// The place of `count` samples that have just arrived. A driver does not say how many it lost,
    /// so after an overflow the computer's clock has to.
    fn place(&mut self, count: u64, overflowed: bool) -> u64 {
        let by_clock =
            self.zero.map_or(0, |zero| (zero.elapsed().as_secs_f64() * self.rate_hz) as u64).saturating_sub(count);
        let start = if overflowed { by_clock.max(self.position + 1) } else { self.position };
        self.position = start + count;
        // A read can be late but not early. The estimate creeps, so as to follow a slower clock.
        let seen = Instant::now().checked_sub(Duration::from_secs_f64(self.position as f64 / self.rate_hz));
        let crept = self.zero.map(|zero| zero + Duration::from_secs_f64(2e-4 * count as f64 / self.rate_hz));
        self.zero = seen.into_iter().chain(crept).min();
        start
    }
}

impl Alive for Arc<OnceLock<String>> {
    fn check(&self) -> Result<(), Fault> {
        self.get().map_or(Ok(()), |message| Err(Fault::Gone(message.clone())))
    }
}

/// Keeps the transmitter fed, with silence where nothing is scheduled, until the other end is gone.
fn write_on(mut stream: TxStream<Complex32>, mut playout: Playout, rate_hz: f64) -> Result<(), soapysdr::Error> {
    let mut samples = vec![0.0; 2 * (rate_hz / 200.0) as usize];
    let mut last_write = Instant::now();
    while playout.fill(&mut samples) {
        stream.write_all(&[bytemuck::cast_slice(&samples)], None, false, PATIENCE.as_micros() as i64)?;
        // Few drivers report an underflow, but after this long they must have run dry.
        let dry_s = std::mem::replace(&mut last_write, Instant::now()).elapsed().as_secs_f64() - LEAD_S;
        if dry_s > 0.0 {
            playout.skip((dry_s * rate_hz) as u64);
        }
    }
    stream.deactivate(None)
}

pub(super) fn list() -> Vec<Listing> {
    let mut listings = Vec::new();
    for arguments in soapysdr::enumerate("").unwrap_or_default() {
        let name = arguments.get("label").unwrap_or_default().to_owned();
        let keys = ["driver", "serial", "device_id"]
            .into_iter()
            .filter_map(|key| Some(format!("{key}={}", arguments.get(key)?)));
        let address = Address::Soapy(keys.collect::<Vec<_>>().join(","));
        let Ok(device) = Device::new(arguments) else { continue };
        for direction in [Direction::Rx, Direction::Tx]
            .into_iter()
            .filter(|&direction| device.num_channels(direction).unwrap_or(0) > 0)
        {
            let ranges = device.get_sample_rate_range(direction, 0).unwrap_or_default();
            listings.push(Listing {
                address: address.clone(),
                name: name.clone(),
                is_input: direction == Direction::Rx,
                max_rate_hz: ranges.iter().map(|range| range.maximum).fold(0.0, f64::max),
                tuning_hz: Some(tuning_range(&device, direction, 0)),
                note: None,
            });
        }
    }
    listings
}

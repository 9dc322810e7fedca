//! Sends one frame, and receives it in chunks as they would come from a device.

use g3plc::phy::{Band, DataFrame, Mode, PhyConfig, PhyError, Receiver, RxEvent, Transmitter};

fn main() -> Result<(), PhyError> {
    let config = PhyConfig::new(Band::CenelecA);
    let mut samples = vec![0.0; 4000];
    samples.extend(Transmitter::new(&config).modulate(&DataFrame::new(Mode::Dqpsk, *b"Hello, mains").into())?);

    let mut receiver = Receiver::new(&config);
    let mut events: Vec<RxEvent> = samples.chunks(1024).flat_map(|chunk| receiver.push(chunk)).collect();
    events.extend(receiver.finish());
    for frame in events.iter().filter_map(RxEvent::frame) {
        let time_ms = 1e3 * frame.start_sample / config.band().sample_rate_hz();
        match &frame.psdu {
            // The PSDU comes with its padding.
            Ok(psdu) => println!("{time_ms:.3} ms: {}", String::from_utf8_lossy(psdu).trim_end_matches('\0')),
            Err(reason) => println!("{time_ms:.3} ms: lost, {}", reason.name()),
        }
    }
    Ok(())
}

//! The modem's blocks in a FutureSDR graph of your own, with one of FutureSDR's between them.

use g3plc::blocks::{ReceiverBlock, TransmitterBlock};
use g3plc::futuresdr::blocks::{Apply, MessagePipe};
use g3plc::futuresdr::prelude::*;
use g3plc::futuresdr::runtime::config;
use g3plc::phy::{Band, DataFrame, Mode, PhyConfig, Receiver, RxEvent, Transmitter};

fn main() -> Result<()> {
    // Otherwise FutureSDR opens a control port, and logs.
    config::set("log_level", "warn");
    config::set("ctrlport_enable", false);
    let phy = PhyConfig::new(Band::CenelecA);
    let frames = (1..=3).map(|number| DataFrame::new(Mode::Dbpsk, [number; 20]).into());

    let transmitter = TransmitterBlock::new(Transmitter::new(&phy), frames, 2000);
    let clipper: Apply<_, f32, f32> = Apply::new(|sample: &f32| sample.clamp(-0.1, 0.1));
    let receiver = ReceiverBlock::new(Receiver::new(&phy));
    let (sender, events) = mpsc::channel(100);
    let pipe = MessagePipe::new(sender);

    let mut graph = Flowgraph::new();
    connect!(graph, transmitter > clipper > receiver; receiver.events | pipe);
    let runtime = Runtime::new();
    let _running = runtime.start(graph)?;
    // After the last event comes `Pmt::Finished`.
    while let Some(Pmt::Any(event)) = Runtime::block_on(events.recv()) {
        if let Some(frame) = event.downcast_ref().and_then(RxEvent::frame) {
            println!("{:.1} dB: {:?}", frame.snr_db, frame.psdu.as_ref().map(|psdu| &psdu[..4]));
        }
    }
    Ok(())
}

//! A software-defined G3-PLC (ITU-T G.9903) power-line modem.
//!
//! [`phy`] holds the transmitter and the receiver. The `g3plc` program, which runs them on files
//! and pipes and measures them, is described in the README.

mod adp;
mod app;
mod bytes;
mod capture;
mod cli;
mod device;
mod dsp;
mod fec;
mod flow;
mod grid;
mod host;
mod lab;
mod line;
mod mac;
mod microgrid;
mod network;
mod node;
pub mod phy;
mod port;
mod replay;
mod report;
mod scenario;
mod sim;
mod socket;
mod state;
mod stop;
mod sync;
mod table;
#[cfg(test)]
mod testing;

// For this package's own binary and benchmarks; no part of the library's interface.
#[doc(hidden)]
pub use self::{cli::main as run_program, lab::workloads};

#[cfg(not(unix))]
compile_error!("g3plc needs Unix sockets: on Windows, build it in WSL");

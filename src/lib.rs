//! A software-defined G3-PLC (ITU-T G.9903) power-line modem.
//!
//! [`phy`] holds the transmitter and the receiver. The `g3plc` program, which runs them on files
//! and pipes and measures them, is described in the README.

mod capture;
mod cli;
mod device;
mod dsp;
mod fec;
mod flow;
mod lab;
mod line;
mod mac;
pub mod phy;
mod port;
mod replay;
mod report;
mod state;
mod stop;
mod sync;
#[cfg(test)]
mod testing;

// For this package's own binary and benchmarks; no part of the library's interface.
#[doc(hidden)]
pub use self::{cli::main as run_program, lab::workloads};

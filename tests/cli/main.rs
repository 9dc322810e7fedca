//! The `g3plc` program, run as a user runs it.

mod ber;
mod containers;
mod csv;
mod deep;
mod diagnosis;
mod frames;
mod inspect;
mod program;
mod refusals;
mod search;
mod signals;
mod sniffer;
mod surroundings;
mod sweeps;
mod wav;

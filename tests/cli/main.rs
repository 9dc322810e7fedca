//! The `g3plc` program, run as a user runs it.

mod ber;
mod captures;
mod deep;
mod frames;
mod program;
mod refusals;
mod surroundings;
mod sweeps;

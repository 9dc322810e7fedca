//! Measurements of the modem: error rates and speed.

pub mod ber;
pub mod counts;
pub mod demo;
pub mod theory;
pub mod workloads;

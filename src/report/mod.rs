//! Pictures of results.

pub mod bench;
pub mod ber;
pub mod chart;
pub mod monitor;

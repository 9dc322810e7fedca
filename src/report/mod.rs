//! Pictures of results.

pub mod ber;
pub mod chart;

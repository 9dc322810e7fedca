//! Pictures of results.

pub mod bench;
pub mod ber;
pub mod capture;
pub mod chart;
mod drawing;
pub mod monitor;
pub mod page;
pub mod picture;

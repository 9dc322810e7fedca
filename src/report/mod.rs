//! Pictures of results.

pub mod bench;
pub mod ber;
pub mod capture;
pub mod chart;
mod drawing;
pub mod island;
pub mod map;
pub mod monitor;
pub mod network;
pub mod page;
pub mod picture;
pub mod rows;
pub mod upa;

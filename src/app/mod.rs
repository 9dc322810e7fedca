//! What runs on a node. None of it has I/O.

pub mod calendar;
pub mod dlms;

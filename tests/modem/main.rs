//! The transmitter and the receiver, through the library's public interface.

mod adaptation;
mod impairments;
mod line;
mod loopback;
mod spectrum;
mod vectors;

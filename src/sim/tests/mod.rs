//! Whole networks in virtual time.

mod island;
mod media;
mod nodes;

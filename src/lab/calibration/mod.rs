//! Sounds a path with frames at rising levels, and keeps what that shows in a profile.

mod profile;
mod sounding;

pub use self::profile::{Carrier, Profile};
pub use self::sounding::{Observation, Sounding, analyse};

//! Groups of flags that several commands share. The blocks of a flowgraph file take them too.

mod frames;
mod keys;
mod line;
mod link;
mod phy;
mod ports;

pub use self::frames::FrameOptions;
pub use self::keys::SniffOptions;
pub use self::line::{FixedLineOptions, LineOptions};
pub use self::link::LinkOptions;
pub use self::phy::{PhyOptions, ProfileOption, ReceiverOptions};
pub use self::ports::{InputOptions, PathOptions, SignalOptions, warn_of_damage};

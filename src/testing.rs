//! What the unit tests share.

#[path = "../tests/cli/mutation.rs"]
mod mutation;

use proptest::test_runner::{Config, RngSeed};

pub use self::mutation::Mutator;

/// Property tests run the same cases every time.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(0x63), failure_persistence: None, ..Config::default() }
}

/// The messages under `name` in `tests/vectors/mac.json`.
pub fn vectors(name: &str) -> Vec<Vec<u8>> {
    let all: std::collections::BTreeMap<String, Vec<String>> =
        serde_json::from_str(include_str!("../tests/vectors/mac.json")).unwrap();
    all[name].iter().map(|text| hex::decode(text).unwrap()).collect()
}

//! For tests: random policies, and a plain exhaustive search to judge the solver by.

pub mod exhaustive;
pub mod history;
pub mod parties;
pub mod random;
pub mod rig;

/// The seeds of a property test. `REACHD_TEST_SEEDS=FROM..TO` replaces them, for a longer or a repeated run.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let given = std::env::var("REACHD_TEST_SEEDS").unwrap_or_default();
    match given.split_once("..") {
        Some((from, to)) => from.parse().unwrap()..to.parse().unwrap(),
        None => 0..count,
    }
}

/// The name and text of each file of `tests/cases`.
pub fn cases() -> Vec<(String, String)> {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases");
    let mut cases = Vec::new();
    for file in std::fs::read_dir(folder).unwrap() {
        let path = file.unwrap().path();
        let name = path.file_stem().unwrap().to_string_lossy().into_owned();
        let text = std::fs::read_to_string(&path).unwrap();
        cases.push((name, text));
    }
    cases.sort();
    cases
}

/// Gives one byte to each read.
pub struct Trickle<'a>(pub &'a [u8]);

impl std::io::Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(&mut out[..1])
    }
}

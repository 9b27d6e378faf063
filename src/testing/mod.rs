//! For tests: random policies, and a plain exhaustive search to judge the solver by.

pub mod exhaustive;
pub mod random;

/// The seeds of a property test. `REACHD_TEST_SEEDS=FROM..TO` replaces them, for a longer or a repeated run.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let given = std::env::var("REACHD_TEST_SEEDS").ok();
    given
        .as_deref()
        .and_then(|range| range.split_once(".."))
        .map_or(0..count, |(from, to)| {
            from.parse().unwrap()..to.parse().unwrap()
        })
}

/// The name and text of each file of `tests/cases`.
pub fn cases() -> Vec<(String, String)> {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases")).unwrap();
    let read = |path: std::path::PathBuf| {
        (
            path.file_stem().unwrap().to_string_lossy().into(),
            std::fs::read_to_string(&path).unwrap(),
        )
    };
    let mut cases: Vec<_> = files.map(|file| read(file.unwrap().path())).collect();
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

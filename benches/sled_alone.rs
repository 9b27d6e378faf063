//! How fast sled alone appends events durably: the ceiling for ingest. Prints events a second.
//!
//! `cargo bench --bench sled_alone [-- RECORDS]` writes to the temporary folder, so `TMPDIR` chooses the disk.

use std::error::Error;
use std::fs::File;
use std::io::{self, Write};
use std::time::Instant;

const RECORDS: usize = 1_000_000;
const RECORD_BYTES: usize = 100;
const RECORDS_PER_SYNC: usize = 1000;
// These two are as in src/store/disk.rs.
const VALUE_BYTES: usize = 4000;
const CACHE_BYTES: u64 = 16 << 20;

fn main() -> Result<(), Box<dyn Error>> {
    // `cargo test --all-targets` runs this too, but without the flag.
    if !std::env::args().any(|word| word == "--bench") {
        return Ok(());
    }
    let given = std::env::args().skip(1).find(|word| !word.starts_with('-'));
    let records = given.map_or(Ok(RECORDS), |word| word.parse())?;

    let folder = tempfile::tempdir()?;
    let db = sled::Config::new()
        .path(folder.path())
        .cache_capacity(CACHE_BYTES)
        .open()?;
    let file = File::open(folder.path().join("db"))?;
    // Random, so that no layer below can compress them, and made before the clock starts.
    let mut bytes = vec![0; records * RECORD_BYTES];
    fastrand::Rng::with_seed(1).fill(&mut bytes);

    let (began, mut keys) = (Instant::now(), 0u64..);
    for synced_together in bytes.chunks(RECORDS_PER_SYNC * RECORD_BYTES) {
        let mut batch = sled::Batch::default();
        for (value, key) in synced_together.chunks(VALUE_BYTES).zip(&mut keys) {
            batch.insert(&key.to_be_bytes(), value);
        }
        db.apply_batch(batch)?;
        db.flush()?;
        // sled's flush alone does not reach the drive.
        file.sync_data()?;
    }
    writeln!(
        io::stdout(),
        "{:.0} events a second",
        records as f64 / began.elapsed().as_secs_f64()
    )?;
    Ok(())
}

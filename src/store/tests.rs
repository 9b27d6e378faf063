//! What only someone with sled in hand can do to a data folder.

use super::*;

const RECORDS: [&str; 6] = ["one", "two", "three", "four", "five", "six"];

/// Both journals have two frames of three records each.
fn filled() -> (tempfile::TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    for frame in RECORDS.chunks(3) {
        let mut entries = Records::after(store.log.head());
        let mut alerts = Records::after(store.alerts.head());
        for record in frame {
            entries.push(record.as_bytes());
            alerts.push(record.as_bytes());
        }
        store.append(entries).unwrap();
        store.record_encoded(alerts, 0).unwrap();
    }
    (folder, store)
}

fn key(letter: u8, first: u64) -> Vec<u8> {
    [&[letter][..], &first.to_be_bytes(), &[0; 4]].concat()
}

fn alter(store: &Store, letter: u8, index: usize) {
    let key = key(letter, 1 + index as u64 / 3 * 3);
    let mut frame =
        lz4_flex::decompress_size_prepended(&store.disk.get(&key).unwrap().unwrap()).unwrap();
    let at = memchr::memmem::find(&frame, RECORDS[index].as_bytes()).unwrap();
    frame[at] = b'X';
    let mut batch = Batch::default();
    batch.insert(&key, &lz4_flex::compress_prepend_size(&frame));
    store.disk.commit(batch, Durability::Synced).unwrap();
}

#[test]
fn verify_names_the_first_altered_entry_and_export_refuses() {
    for index in 0..RECORDS.len() {
        let (_folder, store) = filled();
        assert!(
            verify(&store, EarlierHeads::default())
                .unwrap()
                .fault
                .is_none()
        );
        alter(&store, b'e', index);
        let found = verify(&store, EarlierHeads::default()).unwrap();
        assert_eq!(
            (found.first_bad_seq(), found.log.seq),
            (Some(index as u64 + 1), index as u64)
        );
        assert!(
            backup::export(&store, 0, 6, |_| true).is_err(),
            "entry {}",
            index + 1
        );
    }
}

#[test]
fn verify_names_an_altered_alert() {
    let (_folder, store) = filled();
    alter(&store, b'a', 1);
    let found = verify(&store, EarlierHeads::default()).unwrap();
    assert_eq!(
        (
            found.fault.as_ref().map(ToString::to_string).as_deref(),
            found.first_bad_seq()
        ),
        (Some("alert 2 was altered or is missing"), None)
    );
}

#[test]
fn verify_names_a_missing_frame() {
    let (_folder, store) = filled();
    let mut batch = Batch::default();
    batch.remove_parts(&key(b'e', 1)[..9], 1);
    store.disk.commit(batch, Durability::Synced).unwrap();
    assert_eq!(
        verify(&store, EarlierHeads::default())
            .unwrap()
            .first_bad_seq(),
        Some(1)
    );
}

#[test]
fn a_folder_whose_last_frame_was_altered_is_refused_and_verify_still_names_the_entry() {
    let (folder, store) = filled();
    alter(&store, b'e', 4);
    drop(store);
    // sled's threads may hold its lock a little longer.
    let released = || {
        std::fs::File::open(folder.path().join("log/db"))
            .unwrap()
            .lock()
            .unwrap()
    };
    released();
    assert_eq!(
        verify_folder(folder.path(), EarlierHeads::default())
            .unwrap()
            .first_bad_seq(),
        Some(5)
    );
    released();
    assert!(matches!(
        Store::open(folder.path()),
        Err(StoreError::Damaged { .. })
    ));
}

#[test]
fn a_record_larger_than_a_frame_makes_no_file_that_sled_leaves_unsynced() {
    let (folder, store) = filled();
    let mut random = fastrand::Rng::with_seed(1);
    let mut records = Records::after(store.log.head());
    let record: Vec<_> = (0..3 << 20).map(|_| random.u8(..)).collect();
    records.push(&record);
    store.append(records).unwrap();
    assert!(
        store
            .log
            .read(6, |found| Some(found == record))
            .next()
            .unwrap()
            .unwrap()
    );
    assert_eq!(
        std::fs::read_dir(folder.path().join("log/blobs"))
            .unwrap()
            .count(),
        0
    );
}

#[test]
fn an_append_that_does_not_follow_the_head_stores_nothing() {
    let (_folder, store) = filled();
    let mut winner = Records::after(Log::head(&store));
    let mut loser = Records::after(Log::head(&store));
    let nothing = Records::after(Log::head(&store));
    winner.push(b"seven");
    loser.push(b"another seven");
    let head = store.append(winner).unwrap();
    for late in [loser, nothing] {
        let refused = store.append(late);
        assert!(matches!(
            refused,
            Err(StoreError::Overtaken {
                expected: 6,
                found: 7
            })
        ));
    }
    let found = verify(&store, EarlierHeads::default()).unwrap();
    assert_eq!(found.log, head);
    assert!(found.fault.is_none());
}

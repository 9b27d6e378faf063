//! The machine's work on events: find duplicates, judge, apply, and log.

use super::machine::Execution;
use super::{Body, Change, DedupKey, Event, Outcome, PREFETCH_BATCH, Receipt};

impl Execution<'_> {
    pub fn ingest(&mut self, events: Vec<Event>) -> Vec<Receipt> {
        let mut receipts = Vec::with_capacity(events.len());
        let mut events = events.into_iter();
        while events.len() > 0 {
            let upcoming = events.as_slice().iter().take(PREFETCH_BATCH);
            let names = upcoming.filter_map(|event| event.changes.first()?.user_name());
            self.world.prefetch(names);
            for event in events.by_ref().take(PREFETCH_BATCH) {
                receipts.push(self.ingest_one(event));
            }
        }
        receipts
    }

    fn ingest_one(&mut self, mut event: Event) -> Receipt {
        let as_sent = DedupKey::of(&event);
        self.world.link_by_new_aliases(&mut event);
        let most_bytes = event.most_bytes_spelled_out();
        let to_identify = self.world.moves_names(&event).then(|| event.clone());

        // A rename may have come between two copies, so an event is known both as it was sent and by primary names.
        let mut key = as_sent;
        let Some(is_renamed) = self.world.use_primary_names(&mut event, most_bytes) else {
            return Receipt {
                seq: 0,
                outcome: Outcome::Invalid,
            };
        };
        if is_renamed {
            key = DedupKey::of(&event);
        }
        let other_key = as_sent.filter(|sent| Some(*sent) != key);
        let mut keys = key.iter().chain(&other_key);
        if let Some(first) = keys.find_map(|key| self.ids.get(key)) {
            return Receipt {
                seq: first,
                outcome: Outcome::Duplicate,
            };
        }

        self.effects.clear();
        let mut namings = Vec::new();
        if let Some(original) = to_identify {
            event = original;
            namings = self.world.identify_users(&event, self.effects);
            self.world.use_primary_names(&mut event, usize::MAX);
        }
        self.world.forget_doubtful_aliases(&mut event);
        let is_plain = event.changes.iter().all(Change::is_plain);
        let outcome = self.world.admit(&mut event, self.effects);
        if !is_plain || !namings.is_empty() || event.request || event.changes.len() > 1 {
            // A restart knows an event by what the log has of it.
            key = DedupKey::of(&event);
        }
        let sent_as = as_sent.filter(|sent| Some(*sent) != key);
        event.sent_as = sent_as;

        let entry = self.next_entry(namings, Body::Event(event, outcome));
        let seq = entry.seq;
        for key in key.into_iter().chain(sent_as) {
            self.ids.insert(key, seq);
        }
        self.world.finish_entry(&entry, self.effects);
        self.emit(entry);
        Receipt { seq, outcome }
    }
}

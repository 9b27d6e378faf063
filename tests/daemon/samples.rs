//! Policies and events that several topics use.

pub const ROOMS: &str = concat!(
    include_str!("../../config/rooms.policy"),
    include_str!("../../config/rooms-invariants.policy")
);
/// They take alice from safe to reachable, and then to violated.
pub const ROOM_EVENTS: &str = include_str!("../../config/rooms-events.jsonl");

pub const COMPANY: &str = include_str!("../../config/company.policy");
pub const COMPANY_EVENTS: &str = include_str!("../../config/company-events.jsonl");

/// Chinese rings, for the user `u`. The shortest plan doubles with each ring.
pub fn rings(count: usize) -> String {
    let all = (0..count)
        .map(|ring| format!("r{ring}"))
        .collect::<Vec<_>>()
        .join(", ");
    let mut policy = format!("attribute ring = {{{all}}}\nrole Player\nuser u\n");
    for ring in 0..count {
        let test = |lower| {
            format!(
                " and {}ring has r{lower}",
                if lower + 1 == ring { "" } else { "not " }
            )
        };
        let when: String = (0..ring).map(test).collect();
        policy += &format!("rule Player can add ring r{ring} to user if true{when}\n");
        policy += &format!("rule Player can delete ring r{ring} from user if true{when}\n");
    }
    policy + &format!("invariant rings: never ring has {{{all}}} for u\n")
}

/// Events that each have an id and create one of a hundred users.
pub fn creations(ids: std::ops::Range<usize>) -> String {
    ids.map(|id| {
        format!(
            "{{\"id\":\"c{id}\",\"op\":\"create\",\"user\":\"u{}\"}}\n",
            id % 100
        )
    })
    .collect()
}

/// A name that does not compress.
pub fn noise(random: &mut fastrand::Rng, bytes: usize) -> String {
    (0..bytes).map(|_| random.alphanumeric()).collect()
}

use super::*;
use crate::state::Waiver;

pub fn waiver_entry(author: &mut Author, bench: &Bench) -> Body {
    if let Some(waiver) = bench
        .writer
        .waivers
        .all()
        .next()
        .filter(|_| author.chance(30))
    {
        return Body::EndWaiver {
            id: waiver.id,
            is_expired: author.random.bool(),
        };
    }
    let mut users: Vec<_> = bench
        .writer
        .live_users()
        .map(|user| bench.writer.user_name(user).to_owned())
        .collect();
    users.retain(|_| author.chance(60));
    let (id, invariant) = (
        bench.monitor.seq + 1,
        format!("i{}", author.random.usize(..3)),
    );
    let (reason, owner, expires) = ("r".into(), "o".into(), jiff::Timestamp::MAX);
    Body::Waive(Arc::new(Waiver {
        id,
        invariant,
        users,
        reason,
        owner,
        expires,
    }))
}

/// For each waiver in force: its invariant with what that forbade, and for each user whether a violation is covered.
type Covers = BTreeMap<u64, (String, crate::policy::Condition, BTreeMap<String, bool>)>;

#[test]
fn a_waiver_covers_what_was_accepted_and_each_change_of_an_open_finding_alerts() {
    let (mut waived_seen, mut reopened) = (0, 0);
    for seed in testing::seeds(80) {
        let (mut author, mut bench, mut covers) =
            (Author::new(seed), Bench::ample(), Covers::new());
        let (mut lines, mut open) = (author.policy(), BTreeMap::<String, u64>::new());
        for step in 0..50 {
            let body = match step {
                0 => policy(&lines.join("\n")),
                _ if author.chance(20) => waiver_entry(&mut author, &bench),
                _ => next_entry(&mut author, &mut lines),
            };
            let alerts = bench.log(body.clone());
            if author.chance(10) {
                bench.restart();
            }
            let (world, verdicts) = (&bench.writer, bench.verdicts());
            match body {
                Body::Waive(x) if let Some(invariant) = world.find_invariant(&x.invariant) => {
                    let users = x.users.iter().map(|user| (user.clone(), true)).collect();
                    covers.insert(x.id, (x.invariant.clone(), invariant.never.clone(), users));
                }
                Body::EndWaiver { id, .. } => _ = covers.remove(&id),
                _ => {}
            }
            covers.retain(|_, (name, never, _)| {
                world
                    .find_invariant(name)
                    .is_some_and(|x| x.never == *never)
            });
            for (_, never, users) in covers.values_mut() {
                users.retain(|name, _| {
                    world
                        .find_user(name)
                        .is_some_and(|user| world.user_name(user) == name)
                });
                users.iter_mut().for_each(|(name, x)| {
                    *x &= world.view(world.find_user(name).unwrap()).meets(never)
                });
            }
            for finding in alerts.iter().filter_map(Alert::finding) {
                let known = open.entry(finding.invariant.clone()).or_default();
                assert_eq!(
                    finding.open_count_before, *known,
                    "seed {seed}, step {step}"
                );
                assert!(
                    !finding.is_waived() || finding.open_count == *known,
                    "seed {seed}, step {step}"
                );
                reopened += u64::from(finding.from != Verdict::Safe && finding.open_count > *known);
                *known = finding.open_count;
            }
            for watch in bench.monitor.invariant_monitors() {
                let (name, mut wanted) = (&watch.invariant().name, Counts::default());
                for ((_, user), verdict) in verdicts
                    .iter()
                    .filter(|((invariant, _), _)| invariant == name)
                {
                    let mut cover = covers
                        .values()
                        .filter(|x| x.0 == *name)
                        .filter_map(|(.., users)| users.get(user));
                    wanted.add_user(
                        *verdict,
                        verdict.is_open() && cover.any(|x| *x || *verdict != Verdict::Violated),
                    );
                }
                assert_eq!(watch.counts(), wanted, "seed {seed}, step {step}");
                assert_eq!(
                    open.get(name).copied().unwrap_or(0),
                    wanted.open(),
                    "seed {seed}, step {step}"
                );
                waived_seen += wanted.waived;
            }
        }
    }
    assert!(
        waived_seen > 500 && reopened > 50,
        "{waived_seen} {reopened}"
    );
}

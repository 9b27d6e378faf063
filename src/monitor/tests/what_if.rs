use super::waivers::waiver_entry;
use super::*;

/// Aliases, replacements and actors make a what_if look up users whom no `user` field names.
fn proposed_event(author: &mut Author) -> Event {
    let mut event = author.event();
    let other = format!("u{}", author.random.usize(..6));
    match author.random.usize(..10) {
        _ if event.request => event.actor = other,
        0 => event.changes.push(Change::ReplaceMembers {
            group: "G0".into(),
            members: vec![other],
        }),
        1 => event.changes.push(Change::Create(UserRef {
            name: other,
            aka: vec!["u5".into()],
        })),
        2 => event.changes.push(Change::Value {
            holder: Holder::User(UserRef::named("u5")),
            attribute: "a".into(),
            value: "v0".into(),
            present: author.random.bool(),
        }),
        _ => {}
    }
    event
}

#[test]
fn what_if_foretells_exactly_the_alerts_that_follow() {
    let (mut alerts_seen, mut narrowed) = (0, 0);
    for seed in testing::seeds(80) {
        let (mut author, mut bench) = (Author::new(seed), Bench::ample());
        let mut lines = author.policy();
        lines.extend((0..4).map(|n| author.user(&format!("bystander{n}"))));
        bench.policy(&lines.join("\n"));
        for step in 0..25 {
            if author.chance(15) {
                let waiver = waiver_entry(&mut author, &bench);
                bench.log(waiver);
            }
            let new_policy = author.chance(15).then(|| {
                edit(&mut author, &mut lines);
                Arc::from([Source::new("test.policy", lines.join("\n"))])
            });
            let events: Vec<_> = (0..author.random.usize(1..4))
                .map(|_| proposed_event(&mut author))
                .collect();
            let proposal = Proposal {
                policy: new_policy.clone(),
                events: events.clone(),
            };
            let (state, verdicts) = (bench.monitor.world.to_policy_text(), bench.verdicts());
            let what_if = bench.monitor.what_if(proposal, bench.budgets.clone());
            narrowed += usize::from(what_if.users() < bench.monitor.world.seen_user_count());
            let Ok(Some(forecast)) =
                what_if.run(jiff::Timestamp::UNIX_EPOCH, "test", &Budget::ample())
            else {
                continue;
            };
            assert_eq!(
                (bench.monitor.world.to_policy_text(), bench.verdicts()),
                (state, verdicts)
            );

            let new_policy = new_policy.filter(|sources| *sources != bench.writer.policy.sources);
            let mut foretold = &forecast.alerts[..];
            for body in new_policy
                .map(Body::Policy)
                .into_iter()
                .chain(events.into_iter().map(event))
            {
                let before = from_scratch(&bench.writer);
                let raised: Vec<_> = bench
                    .log(body)
                    .into_iter()
                    .filter(|alert| alert.transition().is_some())
                    .collect();
                let these;
                (these, foretold) = foretold
                    .split_at(foretold.partition_point(|alert| alert.seq <= bench.monitor.seq));
                assert_eq!(
                    moves_in(these),
                    moves_between(&before, &from_scratch(&bench.writer)),
                    "seed {seed}, step {step}"
                );
                assert_plans_work(&bench.writer, these);
                // Either may have come upon another plan.
                let planless = |alert: &Alert| {
                    let moved = Transition {
                        plan: Vec::new(),
                        unwaived_plan: Vec::new(),
                        ..alert.transition().unwrap().clone()
                    };
                    Alert {
                        detail: Detail::Verdict(moved),
                        ..alert.clone()
                    }
                };
                assert!(
                    these.iter().map(planless).eq(raised.iter().map(planless)),
                    "seed {seed}, step {step}"
                );
                alerts_seen += these.len();
            }
            assert_eq!(foretold, [], "seed {seed}, step {step}");
        }
    }
    assert!(
        alerts_seen > 500 && narrowed > 500,
        "{alerts_seen} {narrowed}"
    );
}

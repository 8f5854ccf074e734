//! Tests of detecting changes to the trace.

use super::{
    line::{Line, Reason},
    *,
};

/// Three files of five lines: a checkpoint, three events, a checkpoint.
fn three_runs() -> Appliance {
    let appliance = Appliance::new();
    (0..3).for_each(|run| appliance.run((3 * run..3 * run + 3).map(event)));
    appliance.assert_holds(0..9);
    appliance
}

/// The first fault, which a restart must not hide.
#[track_caller]
fn assert_found(appliance: &Appliance, file: usize, line: Option<u64>, problem: &str) {
    let report = appliance.report();
    let fault = report.faults.first().expect("no fault was found");
    assert_eq!((&fault.file, fault.line), (&appliance.files()[file], line), "{fault}");
    assert!(fault.problem.contains(problem), "{fault}");
    appliance.run([event(99)]);
    assert!(!appliance.report().faults.is_empty(), "a restart hid: {fault}");
}

/// Changes line `at`, and computes its hash and the following ones again, as anybody can.
fn rewrite(lines: &mut [String], at: usize) {
    lines[at] = lines[at].replace("elv-1", "elv-2");
    let mut link = Line::parse(lines[at - 1].as_bytes()).unwrap().link;
    for line in &mut lines[at..] {
        let (content, _) = line.rsplit_once(r#","hash""#).unwrap();
        link.hash = hex::encode(pki::sha256(format!("{}{content}", link.hash).as_bytes()));
        *line = format!("{content},\"hash\":\"{}\"}}\n", link.hash);
    }
}

/// Appends a line that is correctly chained.
fn append<T: serde::Serialize>(lines: &mut Vec<String>, make: impl FnOnce(&line::Link) -> T) {
    let mut link = Line::parse(lines.last().unwrap().as_bytes()).unwrap().link;
    let (object, mut out) = (make(&link), Vec::new());
    link.extend(&object, &mut out).unwrap();
    lines.push(String::from_utf8(out).unwrap());
}

#[test]
fn a_changed_line_is_found() {
    type Change = fn(&mut Vec<String>);
    let cases: [(Change, u64, &str); 7] = [
        (|lines| lines[2] = lines[2].replace("elv-1", "elv-2"), 3, "record 8 was edited"),
        (|lines| drop(lines.remove(2)), 3, "expected record 8, found 9"),
        (|lines| lines.swap(1, 2), 2, "expected record 7, found 8"),
        (|lines| lines.insert(2, lines[1].clone()), 3, "expected record 8, found 7"),
        (|lines| lines[2] = "\n".into(), 3, "is not a line"),
        (|lines| lines[4].truncate(9), 5, "is not a line"),
        (|lines| rewrite(lines, 2), 5, "before this checkpoint were rewritten"),
    ];
    for (change, line, problem) in cases {
        let appliance = three_runs();
        appliance.edit(1, change);
        assert_found(&appliance, 1, Some(line), problem);
    }
}

#[test]
fn a_removed_file_is_found() {
    for (removed, file, line, problem) in [
        (0, 0, None, "an earlier file was removed"),
        (1, 1, Some(1), "expected record 6, found 11"),
        (2, 1, Some(5), "it went on to record 15"),
    ] {
        let appliance = three_runs();
        fs::remove_file(&appliance.files()[removed]).unwrap();
        assert_found(&appliance, file, line, problem);
    }
}

#[test]
fn a_cut_start_is_found() {
    for (cut, line, problem) in [
        (1, Some(1), "opening checkpoint was removed"),
        (4, Some(1), "start of the file was removed"),
        (5, None, "was emptied"),
    ] {
        let appliance = three_runs();
        appliance.edit(0, |lines| drop(lines.drain(..cut)));
        assert_found(&appliance, 0, line, problem);
    }
}

#[test]
fn a_file_renamed_to_hide_from_searches_is_found() {
    let appliance = three_runs();
    fs::rename(&appliance.files()[1], appliance.folder().join("trace-00000002-2026-08-31.jsonl"))
        .unwrap();
    assert_found(&appliance, 1, Some(1), "renamed");
}

#[test]
fn a_cut_tail_is_found_with_or_without_the_head() {
    let appliance = three_runs();
    appliance.edit(2, |lines| lines.truncate(3));
    assert_found(&appliance, 2, Some(3), "it went on to record 15");

    for forge in
        [|_: String| String::new(), |head: String| head.replace(r#""seq":15"#, r#""seq":13"#)]
    {
        let appliance = three_runs();
        appliance.edit(2, |lines| lines.truncate(3));
        let head = head::Head::path(&appliance.folder());
        fs::write(&head, forge(fs::read_to_string(&head).unwrap())).unwrap();
        assert_eq!(appliance.report().faults[0].file, head);
        appliance.run([]);
        assert_found(&appliance, 3, Some(1), "head was missing or forged");
    }
}

#[test]
fn a_rewritten_tail_is_found_before_any_checkpoint_covers_it() {
    let appliance = Appliance::new();
    let mut journal = appliance.journal();
    appliance.write(&mut journal, 0..3);
    journal.sync().unwrap();
    drop(journal);
    appliance.edit(0, |lines| rewrite(lines, 2));
    assert_found(&appliance, 0, Some(4), "rewritten");
}

#[test]
fn a_record_added_to_a_closed_trace_is_found() {
    let appliance = three_runs();
    let time = appliance.clock.now();
    appliance.edit(2, |lines| {
        append(lines, |link| Record { v: 1, seq: link.next_seq(), time, event: event(9) })
    });
    assert_found(&appliance, 2, Some(6), "after the trace was closed");
}

#[test]
fn a_strangers_checkpoint_is_refused_under_any_name() {
    for takes_our_name in [false, true] {
        let appliance = Appliance::new();
        drop(appliance.journal());
        let stranger = pki::testing::key_pair(0);
        let [theirs, ours] =
            [&stranger, appliance.keys.signing()].map(|it| it.certificate().fingerprint());
        appliance.edit(0, |lines| {
            append(lines, |link| {
                link.checkpoint(Reason::Periodic, appliance.clock.now(), &stranger).unwrap()
            });
            if takes_our_name {
                lines[1] = lines[1].replace(theirs, ours);
                rewrite(lines, 1);
            }
        });
        assert_found(&appliance, 0, Some(2), "not signed by a key of this appliance");
    }
}

//! Tests of writing the trace.

use std::{fs::File, mem, os::unix::fs::PermissionsExt, thread};

use super::*;

#[test]
fn events_of_many_threads_are_all_kept_and_verify_meanwhile() {
    let mut appliance = Appliance::new();
    appliance.retention.max_file_bytes = 20_000;
    let trace = &appliance.open();
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(move || {
                for n in 0..200 {
                    trace.record(event(n)).unwrap();
                    if n % 20 == 0 {
                        trace.flush().unwrap();
                    }
                }
            });
        }
        (0..10).for_each(|_| assert!(appliance.report().faults.is_empty()));
    });
    trace.close().unwrap();
    let report = appliance.report();
    assert_eq!((report.events, report.unsigned, report.faults.len()), (800, 0, 0));
    assert!(report.files > 5);
    for file in appliance.files().iter().map(|path| path.metadata().unwrap()) {
        assert!(file.len() < 22_000 && file.permissions().mode() & 0o777 == 0o600);
    }
    assert!(matches!(trace.record(event(0)), Err(TraceError::Closed)));
}

#[test]
fn one_process_writes_at_a_time() {
    let appliance = Appliance::new();
    let _first = appliance.open();
    let Appliance { retention, keys, clock, .. } = &appliance;
    let second = Trace::open(appliance.data(), *retention, keys.clone(), clock.clone());
    assert!(matches!(second, Err(TraceError::InUse(_))));
}

#[test]
fn a_checkpoint_follows_events_within_a_minute() {
    let appliance = Appliance::new();
    let mut journal = appliance.journal();
    appliance.write(&mut journal, 0..3);
    assert_eq!(appliance.report().unsigned, 3);
    for _ in 0..2 {
        appliance.clock.advance(MINUTE);
        appliance.write(&mut journal, 0..0);
        assert_eq!((appliance.report().unsigned, appliance.report().checkpoints), (0, 2));
    }
}

#[test]
fn expired_files_go_and_the_rest_still_verifies() {
    let appliance = Appliance::new();
    let mut journal = appliance.journal();
    for day in 0..6 {
        appliance.write(&mut journal, day..day + 1);
        appliance.clock.advance(DAY);
    }
    appliance.assert_holds(2..6);
    drop(journal);
    appliance.clock.advance(30 * DAY);
    appliance.run([event(6)]);
    appliance.assert_holds([6]);
}

#[test]
fn checkpoints_outlive_their_keys() {
    let mut appliance = Appliance::new();
    let certs = appliance.data().join("certs");
    appliance.keys = pki::testing::keys(&certs, START);
    let trace = appliance.open();
    for step in 0..6 {
        trace.record(event(step)).unwrap();
        pki::rotate(&certs, None, None, appliance.clock.now()).unwrap();
        appliance.keys = Keys::load(&certs).unwrap().into();
        trace.set_keys(appliance.keys.clone());
    }
    trace.close().unwrap();
    appliance.assert_holds(0..6);
    let text = fs::read_to_string(&appliance.files()[0]).unwrap();
    assert!(text.contains(appliance.keys.signing().certificate().fingerprint()));
}

#[test]
fn a_crash_at_any_point_after_a_sync_leaves_a_trace_that_goes_on() {
    let appliance = Appliance::new();
    let mut journal = appliance.journal();
    appliance.write(&mut journal, 0..1);
    journal.sync().unwrap();
    let (path, head_path) = (appliance.files().remove(0), head::Head::path(&appliance.folder()));
    let (head, synced) = (fs::read(&head_path).unwrap(), fs::read(&path).unwrap().len());
    appliance.write(&mut journal, 1..3);
    drop(journal);
    let whole = fs::read(&path).unwrap();
    for length in (synced..whole.len()).step_by(37).chain([whole.len() - 1, whole.len()]) {
        appliance.files().iter().for_each(|file| fs::remove_file(file).unwrap());
        fs::write(&path, &whole[..length]).unwrap();
        fs::write(&head_path, &head).unwrap();
        let kept = whole[..length].iter().filter(|byte| **byte == b'\n').count() - 1;
        appliance.assert_holds(0..kept);
        appliance.run([event(kept)]);
        appliance.assert_holds(0..=kept);
    }
}

#[test]
fn a_crash_during_a_rotation_leaves_a_trace_that_goes_on() {
    let appliance = Appliance::new();
    let mut journal = appliance.journal();
    appliance.write(&mut journal, 0..1);
    appliance.clock.advance(DAY);
    appliance.write(&mut journal, 1..2);
    drop(journal);
    let mut journal = appliance.journal();
    appliance.assert_holds(0..2);

    appliance.clock.advance(DAY);
    appliance.write(&mut journal, 0..0);
    drop(journal);
    appliance.edit(3, |lines| lines[0].truncate(40));
    appliance.run([event(2)]);
    appliance.assert_holds(0..3);
}

#[test]
fn what_a_full_disk_refused_is_written_once_there_is_room() {
    let appliance = Appliance::new();
    let mut journal = appliance.journal();
    let full = File::options().write(true).open("/dev/full").unwrap();
    let file = mem::replace(&mut journal.file, full);
    let now = appliance.clock.now();
    let mut events = VecDeque::new();
    for n in 0..2 {
        events.push_back((now, event(n)));
        assert!(journal.write(&mut events, now).unwrap_err().to_string().contains("os error 28"));
        assert!(journal.sync().is_err());
    }
    journal.file = file;
    journal.write(&mut events, now).unwrap();
    journal.close(now).unwrap();
    appliance.assert_holds(0..2);
}

#[test]
fn recording_fails_while_writing_does_and_resumes_by_itself() {
    let appliance = Appliance::new();
    let trace = appliance.open();
    let elsewhere = appliance.data().join("elsewhere");
    fs::rename(appliance.folder(), &elsewhere).unwrap();
    trace.record(event(0)).unwrap();
    assert!(trace.flush().is_err());
    assert!(!trace.is_healthy() && trace.record(event(99)).is_err());

    fs::rename(&elsewhere, appliance.folder()).unwrap();
    let recovered = (0..3000).any(|_| {
        thread::sleep(Duration::from_millis(10));
        trace.is_healthy()
    });
    assert!(recovered);
    trace.record(event(1)).unwrap();
    trace.flush().unwrap();
    appliance.assert_holds(0..2);
}

#[test]
fn a_later_format_is_refused() {
    let appliance = Appliance::new();
    appliance.run([event(0)]);
    appliance.edit(0, |lines| lines[1] = lines[1].replace(r#""v":1"#, r#""v":2"#));
    let is_later = |error| matches!(error, Some(TraceError::LaterFormat { found: 2, .. }));
    assert!(is_later(verify(appliance.data(), &appliance.keys).err()));
    assert!(is_later(search(appliance.data(), &Filter::default(), None, 1).err()));
    fs::write(head::Head::path(&appliance.folder()), r#"{"v":2,"other":0}"#).unwrap();
    let Appliance { retention, keys, clock, .. } = &appliance;
    assert!(is_later(Trace::open(appliance.data(), *retention, keys.clone(), clock.clone()).err()));
}

//! Tests of searching and exporting the trace.

use serde_json::json;

use super::*;

#[test]
fn a_record_has_every_field_and_its_vi_only_for_the_secret() {
    let appliance = Appliance::new();
    let xml = "<Assertion>Léa\n<Signature/></Assertion>";
    appliance.run([Event::success(Kind::ViVerified)
        .failed("expired")
        .request_id("r1")
        .user(&PersonKey::new("Z0", "elv-1"))
        .partner(&PartnerId::Operator("urn:idp".into()))
        .service("urn:service")
        .method("password")
        .vi_id("_1")
        .issuer("urn:idp")
        .url("https://app.example/")
        .attributes(["NOM", "PRE"])
        .vi(xml)]);
    assert!(!fs::read_to_string(&appliance.files()[0]).unwrap().contains("Assertion"));
    let read = |secret| search(appliance.data(), &Filter::default(), secret, 9);
    let expected = json!([{
        "v": 1, "seq": 2, "time": START, "kind": "vi_verified", "status": "failure",
        "detail": "expired", "request_id": "r1", "user": "Z0/elv-1", "partner": "operator:urn:idp",
        "service": "urn:service", "method": "password", "vi_id": "_1", "issuer": "urn:idp",
        "url": "https://app.example/", "attributes": ["NOM", "PRE"],
    }]);
    assert_eq!(json!(read(None).unwrap()), expected);
    let opened = read(Some(appliance.keys.secret())).unwrap();
    assert_eq!(opened[0].event.vi_xml(), Some(xml));
    assert!(!format!("{opened:?}").contains("Léa"));
    assert!(read(Some(&pki::testing::master_secret())).is_err());
}

#[test]
fn awkward_text_stays_one_bounded_record() {
    let appliance = Appliance::new();
    let awkward = "a\"\\\n,\"hash\":\"é";
    appliance.run([event(0).vi_id(awkward).detail(format!("x{}", "é".repeat(9000)))]);
    appliance.assert_holds([0]);
    let filter = Filter { vi_id: Some(awkward.into()), ..Filter::default() };
    let found = search(appliance.data(), &filter, None, 9).unwrap();
    assert_eq!(found[0].event.detail, Some(format!("x{}…", "é".repeat(1023))));
}

#[test]
fn each_condition_filters() {
    let appliance = Appliance::new();
    let nord = PartnerId::Platform("nord".into());
    appliance.run([event(0), event(1).partner(&nord).vi_id("_10")]);
    appliance.clock.advance(DAY);
    let namesake = Event::success(Kind::Logout).request_id(2).user(&PersonKey::new("A1", "elv-1"));
    appliance.run([namesake.vi_id("_1"), event(3).detail("nord _1")]);

    let some = |text: &str| Some(text.to_owned());
    let (all, now) = (Filter::default, Some(appliance.clock.now()));
    for (filter, expected) in [
        (Filter { since: now, ..all() }, &[2, 3][..]),
        (Filter { until: now, ..all() }, &[0, 1]),
        (Filter { since: now.map(|now| now + MINUTE), ..all() }, &[]),
        (Filter { partner: some("nord"), ..all() }, &[1]),
        (Filter { partner: some("platform:nord"), ..all() }, &[1]),
        (Filter { user: some("Z0/elv-1"), ..all() }, &[0, 1, 3]),
        (Filter { user: some("elv-1"), ..all() }, &[0, 1, 2, 3]),
        (Filter { user: some("elv"), ..all() }, &[]),
        (Filter { vi_id: some("_1"), ..all() }, &[2]),
        (Filter { request_id: some("1"), ..all() }, &[1]),
        (Filter { kinds: vec![Kind::Logout, Kind::Refusal], ..all() }, &[2]),
        (Filter { since: now, user: some("Z0/elv-1"), ..all() }, &[3]),
    ] {
        assert_eq!(appliance.exported(&filter), expected, "{filter:?}");
    }
}

#[test]
fn search_gives_the_newest_first_across_files() {
    let appliance = Appliance::new();
    let found = |limit| {
        let records = search(appliance.data(), &Filter::default(), None, limit).unwrap();
        Vec::from_iter(records.into_iter().map(number))
    };
    assert!(found(4).is_empty());
    appliance.run((0..3).map(event));
    appliance.run((3..5).map(event));
    assert_eq!(found(4), [4, 3, 2, 1]);
    assert_eq!(found(1), [4]);

    appliance.edit(0, |lines| lines[2] = "damaged\n".into());
    assert_eq!(found(9), [4, 3, 2, 0]);
    assert_eq!(
        export::<TraceError>(appliance.data(), &Filter::default(), None, |_| Ok(())).unwrap(),
        1
    );
}

#[test]
fn another_members_user_is_found_by_name_though_both_parts_hold_slashes() {
    let appliance = Appliance::new();
    let (issuer, name) = ("https://caisse.example/idp", "a/b+c");
    let user = PersonKey::new(issuer, name);
    // Logouts name no issuer, and neither do the connections that earlier versions traced.
    let ours = event(2).user(&PersonKey::new("Z0", "x/b+c"));
    appliance.run([event(0).user(&user), event(1).user(&user).issuer(issuer), ours]);
    for (wanted, expected) in [
        ("a/b+c", &[0, 1][..]),
        ("a%2Fb%2Bc", &[0, 1]),
        ("https://caisse.example/idp/a/b+c", &[0, 1]),
        ("x/b+c", &[2]),
        ("a", &[]),
        ("c", &[]),
    ] {
        let filter = Filter { user: Some(wanted.into()), ..Filter::default() };
        assert_eq!(appliance.exported(&filter), expected, "{wanted}");
    }
}

//! If these bytes change, directories in the field can no longer be read: see `records`.

use serde_json::json;

use super::*;
use crate::model::{Allocation, Place, Sale, Subscription, SubscriptionRecord};
use crate::store::directory::records::{
    Assignments, Counter, Exports, MefRow, Record, SchoolLicence, SchoolRecord, decode, encode,
};

#[track_caller]
fn pin<R: Record + std::fmt::Debug>(record: serde_json::Value, bytes: &[u8]) {
    let record: R = serde_json::from_value(record).unwrap();
    assert_eq!(
        encode(&record).unwrap().escape_ascii().to_string(),
        bytes.escape_ascii().to_string()
    );
    assert_eq!(decode::<R>(bytes).unwrap(), record);
}

#[test]
fn format_1_is_stable() {
    let named = |code, label| json!({"code": code, "label": label});
    let membership = json!({
        "uai": "U", "profiles": ["P"], "divisions": [named("d", "D")],
        "groups": [{"name": named("g", "G"), "divisions": []}], "subjects": [named("s", "S")],
        "mefs": [{"name": named("m", "M"), "parent": "p", "stat11": "t"}],
        "disciplines": ["x"], "levels": ["y"], "specialities": ["z"],
    });
    pin::<PersonRecord>(
        json!({"second": {
            "title": "T", "last_name": "L", "first_name": "F", "birth_name": "B", "other_first_names": ["O"],
            "birth_date": "2015-03-04", "emails": ["E"], "memberships": [membership],
        }}),
        b"\x01\0\x01\x01\x01T\x01L\x01F\x01\x01B\x01\x01O\x01\n2015-03-04\x01\x01E\x01\x01U\x01\x01P\
          \x01\x01d\x01D\x01\x01g\x01G\0\x01\x01s\x01S\x01\x01m\x01M\x01\x01p\x01\x01t\x01\x01x\x01\x01y\x01\x01z",
    );
    pin::<SchoolLicence>(
        json!({
            "id": "i", "resource": "r", "schools": ["U"], "starts": "2020-09-01T00:00:00Z",
            "ends": "2021-08-15T00:00:00Z", "individual": true, "floating": false,
            "publics": ["Pupil", "Teacher", "Librarian", "OtherStaff"],
            "counts": {"PerPublic": [["Pupil", {"Limited": 5}], ["Teacher", "Unlimited"]]},
        }),
        b"\x01\x01i\x01r\x01\x01U\x142020-09-01T00:00:00Z\x142021-08-15T00:00:00Z\x01\0\x04\0\x01\x02\x03\x01\x02\0\0\x05\x01\x01",
    );
    pin::<Exports>(json!({"first": {"stamp": "s", "parts": ["p"]}}), b"\x01\x01\x01s\x01\x01p\0");
    pin::<SchoolRecord>(json!({"project": "Z", "names": {"first": "N"}}), b"\x01\x01Z\x01\x01N\0");
    pin::<Assignments>(json!([{"subscription": "s", "uai": "U"}]), b"\x01\x01\x01s\x01U");
    pin::<Allocation>(json!({"holders": {}}), b"\x01\0");
    pin::<MefRow>(json!({"closed": false, "stat11": "t"}), b"\x01\0\x01t");
    pin::<Counter>(json!({"since": "2026-09-01", "accesses": 3}), b"\x01\n2026-09-01\x03");
    assert_eq!(Key::of(&["Z0", "a"]).as_bytes(), b"Z0\xFEa\xFE");
    assert_eq!(Key::of(&["Z0", "a"]).counter().part(0), "qPoRGwQBCSSkEBPByPPeRKnJ");
}

const TERMS: &[u8] =
    b"\x01i\x01r\x01\x01U\x142020-09-01T00:00:00Z\x142021-08-15T00:00:00Z\x01\0\x01\0\0\x01";

fn terms() -> serde_json::Value {
    json!({
        "id": "i", "resource": "r", "schools": ["U"], "starts": "2020-09-01T00:00:00Z",
        "ends": "2021-08-15T00:00:00Z", "individual": true, "floating": false,
        "publics": ["Pupil"], "counts": {"Global": "Unlimited"},
    })
}

#[test]
fn format_2_is_stable() {
    let sale = json!({
        "distributor": "d", "comment": "c", "resource_id_type": "t", "label": "l", "project_code": "p",
        "school_natures": [], "non_transferable": true, "ends_with_a_day": false, "created": "2020-09-01T00:00:00Z",
    });
    let sale_bytes =
        b"\x01\x01d\x01\x01c\x01\x01t\x01\x01l\x01\x01p\0\x01\0\x01\x142020-09-01T00:00:00Z\0";
    pin::<SubscriptionRecord>(
        json!({"terms": terms(), "sale": sale}),
        &[b"\x02", TERMS, sale_bytes].concat(),
    );
    pin::<Place>(
        json!({"commune": "C", "classification": {"nature": "n", "department_name": "d"}}),
        b"\x02\x01\x01C\0\x01\x01n\0\0\0\0\0\0\x01\x01d",
    );
}

#[test]
fn records_of_format_1_are_read_with_empty_additions() {
    let terms: Subscription = serde_json::from_value(terms()).unwrap();
    let record = decode::<SubscriptionRecord>(&[b"\x01", TERMS].concat()).unwrap();
    assert_eq!(record, SubscriptionRecord { terms, sale: Sale::default() });
    let place = decode::<Place>(b"\x01\x01\x01C\0").unwrap();
    assert_eq!(place, Place { commune: Some("C".into()), ..Place::default() });
}

#[test]
fn a_later_record_is_refused() {
    assert!(decode::<Place>(b"\x03\0\0").unwrap_err().to_string().contains("has format 3"));
}

//! The attributes that describe a user, and their GAR codes (GAR §4.4.6.4).

use std::collections::BTreeMap;

/// Maps attribute names to their values. An attribute with no value is absent, unless a platform
/// asks for `empty_attributes`.
pub type Attributes = BTreeMap<String, Vec<String>>;

/// Every code that a resource can be approved for.
#[rustfmt::skip]
pub const ATTRIBUTE_CODES: &[&str] = &[
    "UAI", "idENT", "IDO", "PRO", "DIV", "GRO", "DIV_APP", "CIV", "NOM", "PRE", "NPA", "APR",
    "E_MAT", "E_MEF", "E_NAI", "P_MAT", "P_MEF", "P_DIS", "P_SPE", "P_MEL", "IDC", "LRA",
    "E_MS1", "E_MS2", "E_MS3", "E_MS4", "E_MS5", "E_MS6", "E_MS7", "E_MS8", "E_MS9", "E_MS10", "E_MS11",
    "P_MS1", "P_MS2", "P_MS3", "P_MS4", "P_MS5", "P_MS6", "P_MS7", "P_MS8", "P_MS9", "P_MS10", "P_MS11",
];

//! What all the certificates that we write have in common.

use chrono::TimeDelta;
use rcgen::{CertificateParams, DistinguishedName, DnType, SerialNumber};
use time::OffsetDateTime;

use super::{Error, Time, random};

/// Lets a partner whose clock is slow accept a fresh certificate.
const BACKDATING: TimeDelta = TimeDelta::hours(1);
/// RFC 5280's `ub-common-name`.
const LONGEST_NAME: usize = 64;

/// Returns the common parameters of a new certificate: name, validity and serial number.
pub fn certificate(common_name: &str, now: Time, days: u32) -> Result<CertificateParams, Error> {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    let common_name: String = common_name.chars().take(LONGEST_NAME).collect();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.not_before = date(now, -BACKDATING)?;
    params.not_after = date(now, TimeDelta::days(days.into()))?;
    // Positive, and with no leading zero.
    let mut serial = random::array::<16>();
    serial[0] = serial[0] & 0x3f | 0x40;
    params.serial_number = Some(SerialNumber::from_slice(&serial));
    Ok(params)
}

/// Converts `time` plus `offset` to rcgen's date type.
pub fn date(time: Time, offset: TimeDelta) -> Result<OffsetDateTime, Error> {
    time.checked_add_signed(offset)
        .and_then(|time| OffsetDateTime::from_unix_timestamp(time.timestamp()).ok())
        .ok_or_else(|| Error::invalid("a certificate's dates must come before the year 10000"))
}

//! Reads an `xs:duration`, the type of `cacheDuration`.

use std::time::Duration;

const DAY: f64 = 86_400.0;
/// The shortest year and month, since a copy may be fetched early but not late.
const DATE_UNITS: [(char, f64); 3] = [('Y', 365.0 * DAY), ('M', 28.0 * DAY), ('D', DAY)];
const TIME_UNITS: [(char, f64); 3] = [('H', 3600.0), ('M', 60.0), ('S', 1.0)];

/// Parses a duration such as `PT6H` or `P0Y0M1DT0H0M0.000S`. A negative one is refused.
pub(super) fn parse(text: &str) -> Option<Duration> {
    let text = text.strip_prefix('P').filter(|text| !text.is_empty() && !text.ends_with('T'))?;
    let (date, time) = text.split_once('T').unwrap_or((text, ""));
    let seconds = seconds(date, DATE_UNITS)? + seconds(time, TIME_UNITS)?;
    Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

fn seconds(mut text: &str, units: [(char, f64); 3]) -> Option<f64> {
    let mut total = 0.0;
    for (letter, unit) in units {
        let Some((number, rest)) = text.split_once(letter) else { continue };
        let is_plain = number.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        total += number.parse::<f64>().ok().filter(|_| is_plain)? * unit;
        text = rest;
    }
    text.is_empty().then_some(total)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_are_read_as_xml_schema_writes_them() {
        for (text, seconds) in [
            ("PT6H", 21_600),
            ("P1M", 28 * 86_400),
            ("PT1M", 60),
            ("P0Y0M1DT0H0M30.000S", 86_430),
            ("PT1594475551S", 1_594_475_551),
            ("PT0S", 0),
        ] {
            assert_eq!(parse(text), Some(Duration::from_secs(seconds)), "{text}");
        }
        assert_eq!(parse(&format!("P{}Y", "9".repeat(400))), Some(Duration::MAX));
        for text in
            ["P", "PT", "P1DT", "3600", "01:00:00", "-PT1H", "PT-1H", "P1H", "PT1S1H", "PTH"]
        {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}

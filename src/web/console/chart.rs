//! Sign-ons and refusals over time, as stacked bars.

use chrono::TimeDelta;

use super::words::{Calendar, counted, grouped};
use crate::broker::stats::{Activity, Counts};

pub const RANGES: [Range; 3] = [
    Range { key: "1h", name: "hour", bars: 60, minutes: 1 },
    Range { key: "6h", name: "6 hours", bars: 72, minutes: 5 },
    Range { key: "24h", name: "24 hours", bars: 96, minutes: 15 },
];

/// A period that the chart can show, and how it is divided into bars.
#[derive(Clone, Copy, PartialEq)]
pub struct Range {
    pub key: &'static str,
    pub name: &'static str,
    pub bars: usize,
    /// The minutes that one bar covers.
    pub minutes: usize,
}

/// One unit wide for each bar, and 100 high.
pub struct Chart {
    pub range: Range,
    pub total: Activity,
    /// The bars that are not empty.
    pub bars: Vec<Bar>,
    /// The labels of the vertical axis, from the top down.
    pub levels: [String; 3],
    pub times: [String; 5],
}

/// One bar of the chart. Its two heights are percentages of the chart's height.
pub struct Bar {
    pub x: usize,
    pub sign_ons: f64,
    pub refusals: f64,
    pub title: String,
}

impl Range {
    /// The one asked for, else the shortest that shows all since the start.
    pub fn choose(key: Option<&str>, uptime: TimeDelta) -> Self {
        let [.., longest] = RANGES;
        let suits = |range: &Self| match key {
            Some(key) => range.key == key,
            None => uptime.num_minutes() < (range.bars * range.minutes) as i64,
        };
        RANGES.into_iter().find(suits).unwrap_or(longest)
    }
}

impl Chart {
    pub fn of(counts: &Counts, range: Range, calendar: Calendar) -> Self {
        let periods = counts.activity(range.bars, range.minutes, calendar.now);
        let top = round_up(periods.iter().map(|it| it.sign_ons + it.refusals).max().unwrap_or(0));
        // One refusal among thousands of sign-ons must still show.
        let height =
            |count: u64| (count as f64 * 100.0 / top as f64).max(count.min(1) as f64 * 0.6);
        let start_of = |bar: usize| {
            let ago = ((range.bars - bar) * range.minutes).saturating_sub(1);
            calendar.format(calendar.now - TimeDelta::minutes(ago as i64), "%H:%M")
        };
        let bar = |(x, period): (usize, &Activity)| Bar {
            x,
            sign_ons: height(period.sign_ons),
            refusals: height(period.refusals),
            title: format!(
                "{}: {}, {}",
                start_of(x),
                counted(period.sign_ons as usize, "sign-on"),
                counted(period.refusals as usize, "refusal")
            ),
        };
        let busy = periods.iter().enumerate().filter(|(_, it)| **it != Activity::default());
        Self {
            range,
            total: Activity {
                sign_ons: periods.iter().map(|period| period.sign_ons).sum(),
                refusals: periods.iter().map(|period| period.refusals).sum(),
            },
            bars: busy.map(bar).collect(),
            levels: [top, top / 2, 0].map(grouped),
            times: [0, 1, 2, 3, 4].map(|quarter| start_of(quarter * range.bars / 4)),
        }
    }
}

/// The next round number whose half is round too.
fn round_up(peak: u64) -> u64 {
    let unit = 10u64.pow(peak.max(1).ilog10());
    let candidates = [2, 4, 6, 8, 10].map(|factor| unit.saturating_mul(factor));
    candidates.into_iter().find(|top| *top >= peak).unwrap_or(peak)
}

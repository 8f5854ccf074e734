//! The two charts, as SVG.

use std::fmt::Display;

use super::numbers::number;
use crate::{
    flow::Flow,
    results::Figures,
    sections::{
        peers,
        soak::{self, Sample},
    },
    target::Software,
};

const WIDTH: f64 = 720.0;
const BLUE: &str = "#1d5fbf";
const GREY: &str = "#a3abb5";
const ORANGE: &str = "#b85c00";

pub fn peers(results: &peers::Results) -> String {
    const LEFT: f64 = 190.0;
    let longest = results.busy.iter().map(Figures::cpu).fold(0.0, f64::max);
    let (mut shapes, mut y) = (String::new(), 52.0);
    for flow in [Flow::Cas, Flow::Saml, Flow::Oidc] {
        shapes += &text(20.0, y + 15.0, r#"font-weight="600""#, flow.name());
        for figures in results.busy.iter().filter(|figures| figures.flow == flow) {
            let width = figures.cpu() / longest * (WIDTH - LEFT - 70.0);
            let colour = if figures.setup == Software::Portique.name() { BLUE } else { GREY };
            shapes += &text(LEFT - 10.0, y + 15.0, r#"text-anchor="end""#, &figures.setup);
            shapes += &format!(
                "<rect x=\"{LEFT}\" y=\"{y}\" width=\"{width:.1}\" height=\"20\" fill=\"{colour}\"/>\n"
            );
            shapes += &text(LEFT + width + 8.0, y + 15.0, "", number(figures.cpu()));
            y += 26.0;
        }
        y += 16.0;
    }
    frame("Server CPU for one sign-on, in milliseconds (less is better)", y, &shapes)
}

pub fn soak(soak::Results { samples, .. }: &soak::Results) -> String {
    let (left, right, top, bottom) = (60.0, WIDTH - 140.0, 56.0, 270.0);
    let minutes = samples.last().map_or(1.0, |last| (last.seconds / 60.0).round().max(1.0));
    let highest = samples.iter().map(|it| it.resident.max(it.store)).fold(1.0, f64::max);
    let step = (highest / 40.0).ceil() * 10.0;
    let x = |minute: f64| left + minute / minutes * (right - left);
    let y = |megabytes: f64| bottom - megabytes / (4.0 * step) * (bottom - top);

    let mut shapes = String::new();
    for tick in (0..=4).map(f64::from) {
        let (size, minute) = (tick * step, tick * minutes / 4.0);
        shapes += &format!("<path d=\"M{left} {}H{right}\" stroke=\"#e2e5e9\"/>\n", y(size));
        shapes += &text(left - 8.0, y(size) + 4.0, r#"text-anchor="end""#, size);
        let label = format!("{minute} min");
        shapes += &text(x(minute), bottom + 22.0, r#"text-anchor="middle""#, label);
    }
    let mut curve = |name: &str, colour: &str, size: fn(&Sample) -> f64| {
        let point = |it: &Sample| format!("{:.1},{:.1} ", x(it.seconds / 60.0), y(size(it)));
        let points = String::from_iter(samples.iter().step_by(samples.len() / 300 + 1).map(point));
        shapes += &format!(
            "<polyline points=\"{points}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"2\"/>\n"
        );
        let end = y(samples.last().map_or(0.0, size));
        shapes += &text(right + 8.0, end + 4.0, &format!("fill=\"{colour}\""), name);
    };
    curve("Resident memory", BLUE, |sample| sample.resident);
    curve("Stores on disk", ORANGE, |sample| sample.store);
    frame("Megabytes in use under steady churn", bottom + 40.0, &shapes)
}

fn frame(title: &str, height: f64, shapes: &str) -> String {
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" role="img" font-family="system-ui, sans-serif" font-size="13" fill="#1f2328">
<title>{title}</title>
<rect width="100%" height="100%" rx="6" fill="#fff"/>
{}{shapes}</svg>
"##,
        text(20.0, 30.0, r#"font-size="15" font-weight="600""#, title)
    )
}

fn text(x: f64, y: f64, style: &str, content: impl Display) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {style}>{content}</text>\n")
}

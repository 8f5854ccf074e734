//! The picture of the sphere: the appliance in the middle, and each kind of partner in a sector.
//!
//! The most pressing and the busiest are named on the rim; the others are dots inside it.

use std::f64::consts::PI;

use super::{
    health::{Health, Partner},
    words::counted,
};
use crate::model::PartnerId;

/// `sphere.html` draws the rim with this radius, around the origin.
const RIM: f64 = 170.0;
/// The ring that the dots fill.
const CLOUD: (f64, f64) = (52.0, 152.0);
const ROW: f64 = 25.0;
const LONGEST_LABEL: usize = 24;
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

/// The layout of the overview's picture of the partners.
pub struct Sphere<'a> {
    /// A class of the style sheet, and a caption.
    pub captions: Vec<(&'static str, String)>,
    pub named: Vec<Node<'a>>,
    pub dots: Vec<Node<'a>>,
    pub legend: [(Health, usize); 4],
}

/// A partner's circle in the picture.
pub struct Node<'a> {
    pub partner: &'a Partner,
    pub x: f64,
    pub y: f64,
    pub radius: f64,
}

struct Sector {
    class: &'static str,
    noun: &'static str,
    holds: fn(&PartnerId) -> bool,
    /// -1 on the left, 1 on the right.
    side: f64,
    /// Its top and bottom on the rim, as shares of the radius.
    span: (f64, f64),
}

const SECTORS: [Sector; 3] = [
    Sector {
        class: "providers",
        noun: "identity provider",
        holds: |id| matches!(id, PartnerId::Provider(_)),
        side: -1.0,
        span: (-0.97, -0.06),
    },
    Sector {
        class: "members",
        noun: "sphere member",
        holds: |id| matches!(id, PartnerId::Operator(_)),
        side: -1.0,
        span: (0.06, 0.97),
    },
    Sector {
        class: "platforms",
        noun: "platform",
        holds: |id| matches!(id, PartnerId::Platform(_) | PartnerId::Distributor(_)),
        side: 1.0,
        span: (-0.97, 0.97),
    },
];

/// A member has no platforms, so the other members take their side.
const MEMBER_SECTORS: [Sector; 2] = [
    Sector {
        class: "providers",
        noun: "identity provider",
        holds: |id| matches!(id, PartnerId::Provider(_)),
        side: -1.0,
        span: (-0.97, 0.97),
    },
    Sector {
        class: "platforms",
        noun: "member",
        holds: |id| !matches!(id, PartnerId::Provider(_)),
        side: 1.0,
        span: (-0.97, 0.97),
    },
];

impl<'a> Sphere<'a> {
    /// `partners` come in the order in which they deserve a name.
    pub fn of(partners: &'a [Partner], is_member: bool) -> Self {
        let tally = |health| (health, partners.iter().filter(|it| it.health == health).count());
        let legend = Health::ALL.map(tally);
        let mut sphere = Self { captions: vec![], named: vec![], dots: vec![], legend };
        let sectors: &[Sector] = if is_member { &MEMBER_SECTORS } else { &SECTORS };
        for sector in sectors {
            let held = Vec::from_iter(partners.iter().filter(|it| (sector.holds)(&it.id)));
            let (named, others) = held.split_at(held.len().min(sector.rows()));
            sphere.captions.push((sector.class, counted(held.len(), sector.noun)));
            sphere.named.extend(sector.on_the_rim(named));
            sphere.dots.extend(sector.inside(others));
        }
        sphere
    }
}

impl<'a> Node<'a> {
    pub fn label(&self) -> String {
        let name = &self.partner.name;
        match name.chars().count() {
            ..=LONGEST_LABEL => name.clone(),
            _ => name.chars().take(LONGEST_LABEL - 1).chain(['…']).collect(),
        }
    }

    pub fn is_on_the_left(&self) -> bool {
        self.x < 0.0
    }

    fn at(partner: &'a Partner, x: f64, y: f64, radius: f64) -> Self {
        let [x, y, radius] = [x, y, radius].map(|length| (length * 10.0).round() / 10.0);
        Self { partner, x, y, radius }
    }
}

impl Sector {
    fn height(&self) -> f64 {
        (self.span.1 - self.span.0) * RIM
    }

    fn rows(&self) -> usize {
        (self.height() / ROW) as usize
    }

    /// Places partners on the rim at even heights, not even angles, so that labels never overlap.
    fn on_the_rim<'a>(&self, partners: &[&'a Partner]) -> Vec<Node<'a>> {
        let step = self.height() / partners.len() as f64;
        let place = |(row, &partner): (usize, &&'a Partner)| {
            let y = self.span.0 * RIM + step * (row as f64 + 0.5);
            Node::at(partner, self.side * (RIM * RIM - y * y).sqrt(), y, 9.0)
        };
        partners.iter().enumerate().map(place).collect()
    }

    /// Places partners on a golden-ratio spiral, which spreads them evenly whatever their number.
    fn inside<'a>(&self, partners: &[&'a Partner]) -> Vec<Node<'a>> {
        let (from, to, count) = (self.span.0.asin(), self.span.1.asin(), partners.len() as f64);
        let (inner, outer) = (CLOUD.0 * CLOUD.0, CLOUD.1 * CLOUD.1);
        let room = (outer - inner) * (to - from) / 2.0 / count;
        let radius = (0.45 * (room / PI).sqrt()).clamp(0.8, 4.5);
        let place = |(index, &partner): (usize, &&'a Partner)| {
            let distance = (outer - (outer - inner) * (index as f64 + 0.5) / count).sqrt();
            let angle = from + (to - from) * ((index as f64 + 0.5) * GOLDEN_RATIO).fract();
            Node::at(partner, self.side * distance * angle.cos(), distance * angle.sin(), radius)
        };
        partners.iter().enumerate().map(place).collect()
    }
}

//! The SVG path of each route of a layout.
//!
//! A line curves from one column to the next. In a tall graph the curves would smear into each other,
//! so there the lines of one box share an upright trunk.

use std::collections::{HashMap, HashSet};

use crate::picture::layout::Layout;

pub const ARROW: f64 = 7.0;
const CORNER: f64 = 6.0;
const TRUNKS: usize = 6;
const TRUNK_GAP: f64 = 5.0;

struct Pen<'a> {
    layout: &'a Layout,
    /// For each area, how many others it leads to, and how many lead to it.
    fans: Vec<[usize; 2]>,
    /// By area, and by which of its sides.
    trunks: HashMap<(usize, usize), usize>,
    /// By the left edge of the column before them.
    trunks_in_gap: HashMap<u64, usize>,
}

pub fn paths(layout: &Layout) -> Vec<String> {
    let steps = layout
        .routes
        .iter()
        .flat_map(|route| route.iter().zip(&route[1..]));
    let mut fans = vec![[0; 2]; layout.areas.len()];
    for (&from, &to) in steps.collect::<HashSet<_>>() {
        fans[from][0] += 1;
        fans[to][1] += 1;
    }
    let mut pen = Pen {
        layout,
        fans,
        trunks: HashMap::new(),
        trunks_in_gap: HashMap::new(),
    };
    layout.routes.iter().map(|route| pen.path(route)).collect()
}

impl Pen<'_> {
    fn path(&mut self, route: &[usize]) -> String {
        let Layout { areas, ports, .. } = self.layout;
        let mut path = format!("M{} {}", areas[route[0]].right(), ports[route[0]]);
        for (step, (&from, &to)) in (2..).zip(route.iter().zip(&route[1..])) {
            let is_last = step == route.len();
            let end = areas[to].left - if is_last { ARROW } else { 0.0 };
            let (start, height) = (ports[from], ports[to]);
            path += &if !self.layout.is_tall || (height - start).abs() < 2.0 * CORNER {
                let bend = (areas[from].right() + end) / 2.0;
                format!("C{bend} {start} {bend} {height} {end} {height}")
            } else {
                let (left, turn) = (
                    self.trunk(from, to) - CORNER,
                    CORNER.copysign(height - start),
                );
                let foot = height - turn;
                format!("H{left}q{CORNER} 0 {CORNER} {turn}V{foot}q0 {turn} {CORNER} {turn}H{end}")
            };
            path.extend((!is_last).then(|| format!("H{}", areas[to].right())));
        }
        path
    }

    /// Where it stands. It belongs to whichever end has more lines.
    fn trunk(&mut self, from: usize, to: usize) -> f64 {
        let area = self.layout.areas[from];
        let owner = match self.fans[from][0] >= self.fans[to][1] {
            true => (from, 0),
            false => (to, 1),
        };
        let number = self.trunks.entry(owner).or_insert_with(|| {
            let made = self.trunks_in_gap.entry(area.left as u64).or_default();
            *made += 1;
            *made - 1
        });
        area.right() + 2.0 * CORNER + TRUNK_GAP * ((*number + TRUNKS / 2) % TRUNKS) as f64
    }
}

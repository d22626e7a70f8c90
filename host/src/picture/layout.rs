//! Places boxes in columns, from left to right, and finds the way for the lines between them.
//!
//! A line that passes a column gets a lane in it, so that it runs behind no box. Sweeps from side
//! to side then move each box and lane towards its neighbours.

use std::collections::HashMap;

use super::diagram::Edge;

const MARGIN: f64 = 16.0;
pub const COLUMN_GAP: f64 = 56.0;
const BOX_GAP: f64 = 12.0;
/// A taller graph does not fit a screen, so it hangs from its top, where the reader starts.
const TALLEST_CENTRED: f64 = 800.0;
/// In such a graph, lines meet a box no further than this below its top.
const LOWEST_PORT: f64 = 17.0;
const SWEEPS: usize = 4;
/// Lanes can number edges times levels. Once these are used up, a line goes straight.
const MOST_LANES: usize = 50_000;

#[derive(Clone, Copy, Default)]
pub struct Area {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
}

impl Area {
    pub fn right(self) -> f64 {
        self.left + self.width
    }
}

pub struct Shape {
    pub level: usize,
    pub width: f64,
    pub height: f64,
}

pub struct Layout {
    pub width: f64,
    pub height: f64,
    pub is_tall: bool,
    /// One for each shape, as wide as its column. The lanes follow.
    pub areas: Vec<Area>,
    /// The height at which lines meet each area.
    pub ports: Vec<f64>,
    /// For each edge, the areas that it goes through, with both its ends.
    pub routes: Vec<Vec<usize>>,
}

struct Slot {
    level: usize,
    height: f64,
    port: f64,
    /// From its top to its port.
    above: f64,
    /// In the columns before it, and in those after.
    neighbours: [Vec<usize>; 2],
}

impl Slot {
    fn new(level: usize, height: f64) -> Self {
        Self {
            level,
            height,
            port: 0.0,
            above: height / 2.0,
            neighbours: Default::default(),
        }
    }
}

impl Layout {
    pub fn new(shapes: &[Shape], edges: &[Edge]) -> Self {
        let slots = shapes.iter().map(|it| Slot::new(it.level, it.height));
        let mut slots: Vec<_> = slots.collect();
        let routes = route(&mut slots, edges);
        let levels = slots.iter().map(|slot| slot.level + 1).max().unwrap_or(0);
        let (mut columns, mut widths) = (vec![Vec::new(); levels], vec![0.0_f64; levels]);
        for (position, slot) in slots.iter().enumerate() {
            columns[slot.level].push(position);
        }
        for shape in shapes {
            widths[shape.level] = widths[shape.level].max(shape.width);
        }
        sweep(&mut columns, &mut slots, SWEEPS, settle);
        let packed = |column: &Vec<usize>| -> f64 {
            column
                .iter()
                .map(|slot| slots[*slot].height + BOX_GAP)
                .sum()
        };
        let is_tall = columns
            .iter()
            .any(|column| packed(column) > TALLEST_CENTRED);
        if is_tall {
            for slot in &mut slots {
                (slot.port, slot.above) = (0.0, slot.above.min(LOWEST_PORT));
            }
            sweep(&mut columns, &mut slots, 1, hang);
        }
        let (mut lefts, mut right) = (Vec::new(), MARGIN - COLUMN_GAP);
        for width in &widths {
            lefts.push(right + COLUMN_GAP);
            right += COLUMN_GAP + width;
        }
        let top_of = |slot: &Slot| slot.port - slot.above;
        let highest = slots.iter().map(top_of).fold(f64::INFINITY, f64::min);
        let area_of = |slot: &Slot| Area {
            left: lefts[slot.level],
            top: (top_of(slot) - highest).round() + MARGIN,
            width: widths[slot.level],
            height: slot.height,
        };
        let areas: Vec<_> = slots.iter().map(area_of).collect();
        let bottoms = areas.iter().map(|area| area.top + area.height);
        Self {
            width: right.max(0.0) + MARGIN,
            height: bottoms.fold(0.0, f64::max) + MARGIN,
            ports: (areas.iter().zip(&slots))
                .map(|(area, slot)| area.top + slot.above)
                .collect(),
            is_tall,
            areas,
            routes,
        }
    }
}

/// Lines of one kind share their lanes at whichever of their ends has more of them.
fn route(slots: &mut Vec<Slot>, edges: &[Edge]) -> Vec<Vec<usize>> {
    let (mut lanes, mut unused) = (HashMap::new(), MOST_LANES);
    let (mut leaving, mut arriving) = (vec![0_usize; slots.len()], vec![0_usize; slots.len()]);
    for edge in edges {
        if slots[edge.to].level > slots[edge.from].level + 1 {
            leaving[edge.from] += 1;
            arriving[edge.to] += 1;
        }
    }
    let route_of = |edge: &Edge| {
        let passed = slots[edge.from].level + 1..slots[edge.to].level;
        let owner = match leaving[edge.from] >= arriving[edge.to] {
            true => edge.from,
            false => edge.to,
        };
        let mut route = vec![edge.from];
        if let Some(rest) = unused.checked_sub(passed.len()) {
            unused = rest;
            route.extend(passed.map(|level| {
                *lanes.entry((owner, edge.kind, level)).or_insert_with(|| {
                    slots.push(Slot::new(level, 0.0));
                    slots.len() - 1
                })
            }));
        }
        route.push(edge.to);
        for (&from, &to) in route.iter().zip(&route[1..]) {
            slots[to].neighbours[0].push(from);
            slots[from].neighbours[1].push(to);
        }
        route
    };
    edges.iter().map(route_of).collect()
}

/// Goes to the right, and then back and to the right again this many times.
fn sweep(
    columns: &mut [Vec<usize>],
    slots: &mut [Slot],
    returns: usize,
    place: fn(&mut [usize], &mut [Slot], usize),
) {
    for side in [0, 1].into_iter().cycle().take(2 * returns + 1) {
        for step in 0..columns.len() {
            let level = [step, columns.len() - 1 - step][side];
            place(&mut columns[level], slots, side);
        }
    }
}

/// Keeps the order, and lowers each slot to its highest neighbour on one side.
fn hang(column: &mut [usize], slots: &mut [Slot], side: usize) {
    let mut free = f64::NEG_INFINITY;
    for &slot in column.iter() {
        let ports = slots[slot].neighbours[side]
            .iter()
            .map(|other| slots[*other].port);
        let wish = ports.reduce(f64::min).unwrap_or(slots[slot].port);
        let slot = &mut slots[slot];
        slot.port = wish.max(slot.port).max(free + slot.above);
        free = slot.port - slot.above + slot.height + BOX_GAP;
    }
}

/// Puts each slot as near the mean of its neighbours on one side as the others leave room for.
fn settle(column: &mut [usize], slots: &mut [Slot], side: usize) {
    for &slot in column.iter() {
        let neighbours = &slots[slot].neighbours[side];
        if !neighbours.is_empty() {
            let sum: f64 = neighbours.iter().map(|other| slots[*other].port).sum();
            slots[slot].port = sum / neighbours.len() as f64;
        }
    }
    let is_alone = |slot: &Slot| slot.neighbours.iter().all(Vec::is_empty);
    let linked = column
        .iter()
        .map(|slot| &slots[*slot])
        .filter(|slot| !is_alone(slot));
    let bottom = linked
        .map(|slot| slot.port - slot.above + slot.height)
        .reduce(f64::max);
    for &slot in column.iter() {
        let slot = &mut slots[slot];
        if let Some(bottom) = bottom.filter(|_| is_alone(slot)) {
            slot.port = bottom + BOX_GAP + slot.above;
        }
    }
    column.sort_by(|first, second| slots[*first].port.total_cmp(&slots[*second].port));
    // A box that fills a screen would part the others.
    column.sort_by_key(|slot| slots[*slot].height > TALLEST_CENTRED);
    // Slots that would overlap form a stack, which moves by the mean of their wishes.
    let (mut stacks, mut packed) = (Vec::<(f64, usize)>::new(), 0.0);
    for &slot in column.iter() {
        let slot = &mut slots[slot];
        let wish = std::mem::replace(&mut slot.port, packed + slot.above);
        packed += slot.height + BOX_GAP;
        let (mut shift, mut size) = (wish - slot.port, 1);
        while let Some((above, members)) = stacks.pop_if(|(above, _)| *above > shift) {
            shift = (above * members as f64 + shift * size as f64) / (members + size) as f64;
            size += members;
        }
        stacks.push((shift, size));
    }
    let shifts = (stacks.into_iter()).flat_map(|(shift, size)| std::iter::repeat_n(shift, size));
    for (slot, shift) in column.iter().zip(shifts) {
        slots[*slot].port += shift;
    }
}

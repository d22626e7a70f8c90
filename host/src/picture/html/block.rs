//! The cards of a bundle, in one or more stacks, with a frame around them if there are several.

use std::collections::HashSet;

use maud::{Markup, html};

use super::card::{Card, Density};
use crate::picture::Diagram;
use crate::picture::bundles::Bundles;
use crate::picture::layout::{Area, COLUMN_GAP, Shape};

const GAP: f64 = 4.0;
const FRAME: f64 = 6.0;
const SCREEN_WIDTH: f64 = 1320.0;
const CARDS_IN_A_STACK: usize = 10;

pub struct Block<'a> {
    cards: Vec<Card<'a>>,
    level: usize,
    stacks: usize,
}

impl<'a> Block<'a> {
    /// The tall ones spread out, and share what the columns leave of a screen's width.
    pub fn all(diagram: &'a Diagram, bundles: &Bundles, density: Density<'a>) -> Vec<Self> {
        let card = |node: &usize| Card::new(*node, &diagram.nodes[*node], density);
        let block = |members: &Vec<usize>| Self {
            cards: members.iter().map(card).collect(),
            level: diagram.nodes[members[0]].level,
            stacks: 1,
        };
        let mut blocks: Vec<_> = bundles.members.iter().map(block).collect();
        let (mut widths, mut tall) = (vec![0.0_f64; diagram.levels.len()], HashSet::new());
        for block in &blocks {
            widths[block.level] = widths[block.level].max(block.width());
            tall.extend((block.cards.len() > CARDS_IN_A_STACK).then_some(block.level));
        }
        let taken: f64 = widths.iter().map(|width| width + COLUMN_GAP).sum();
        let spare = (SCREEN_WIDTH - taken).max(0.0) / tall.len().max(1) as f64;
        for block in &mut blocks {
            let fitting = ((widths[block.level] + spare) / block.width()) as usize;
            let wanted = block.cards.len().div_ceil(CARDS_IN_A_STACK);
            block.stacks = fitting.clamp(if wanted > 4 { 2 } else { 1 }, wanted);
        }
        blocks
    }

    pub fn shape(&self) -> Shape {
        Shape {
            level: self.level,
            width: self.width(),
            height: self.height(),
        }
    }

    fn stacks(&self) -> impl ExactSizeIterator<Item = &[Card<'a>]> {
        self.cards.chunks(self.cards.len().div_ceil(self.stacks))
    }

    fn inset(&self) -> f64 {
        if self.cards.len() > 1 { FRAME } else { 0.0 }
    }

    fn width(&self) -> f64 {
        let widest = self.cards.iter().map(Card::width).fold(0.0, f64::max);
        (widest + GAP) * self.stacks().len() as f64 - GAP + 2.0 * self.inset()
    }

    fn height(&self) -> f64 {
        let height = |stack: &[Card]| stack.iter().map(|card| card.height() + GAP).sum();
        self.stacks().map(height).fold(0.0, f64::max) - GAP + 2.0 * self.inset()
    }

    pub fn draw(&self, area: Area, is_critical: impl Fn(usize) -> bool) -> Markup {
        let inset = self.inset();
        let pitch = ((area.width - 2.0 * inset + GAP) / self.stacks().len() as f64).floor();
        let mut placed = Vec::new();
        for (number, stack) in self.stacks().enumerate() {
            let mut top = area.top + inset;
            for card in stack {
                let place = Area {
                    left: area.left + inset + pitch * number as f64,
                    top,
                    width: pitch - GAP,
                    height: card.height(),
                };
                top += card.height() + GAP;
                placed.push((card, place));
            }
        }
        html! {
            @if self.cards.len() > 1 {
                rect.frame x=(area.left) y=(area.top) width=(area.width) height=(area.height) rx="9" {}
            }
            @for (card, place) in placed { (card.draw(place, is_critical(card.position))) }
        }
    }
}

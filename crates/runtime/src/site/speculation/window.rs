//! The bytes that a task's checked accesses may touch.

use crate::site::area::{Area, Mode, Touch};
use rangemap::RangeSet;
use std::ops::Range;

#[derive(Clone, Default)]
pub struct Window {
    readable: RangeSet<i64>,
    writable: RangeSet<i64>,
}

impl Window {
    /// All but these bytes.
    pub fn without(holes: impl Iterator<Item = Range<i64>>) -> Window {
        let mut readable = RangeSet::from_iter([Area::EVERYTHING.hull()]);
        holes.for_each(|hole| readable.remove(hole));
        Window { writable: readable.clone(), readable }
    }

    /// What a call with these touches may write, and besides those it may read all of `unwritten`.
    pub fn of(touches: &[Touch], unwritten: &Window) -> Window {
        let mut window = Window { readable: unwritten.readable.clone(), writable: RangeSet::new() };
        for touch in touches {
            let hull = touch.area.hull();
            if touch.mode != Mode::Add && touch.area == Area::of(hull.clone()) {
                window.writable.extend((touch.mode == Mode::Write).then(|| hull.clone()));
                window.readable.insert(hull);
            }
        }
        window
    }

    pub fn within(&self, outer: &Window) -> Window {
        Window {
            readable: self.readable.intersection(&outer.readable).collect(),
            writable: self.writable.intersection(&outer.writable).collect(),
        }
    }

    /// Leaves out what would conflict with the touch.
    pub fn avoid(&mut self, touch: &Touch) {
        self.writable.remove(touch.area.hull());
        if touch.mode != Mode::Read {
            self.readable.remove(touch.area.hull());
        }
    }

    /// The unbroken run that holds all of `bytes`, if there is one.
    pub fn around(&self, bytes: Range<i64>, mode: Mode) -> Option<Range<i64>> {
        let allowed = if mode == Mode::Read { &self.readable } else { &self.writable };
        allowed.get(&bytes.start).filter(|run| bytes.end <= run.end).cloned()
    }
}

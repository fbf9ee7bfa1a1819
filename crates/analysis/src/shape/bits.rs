//! Sets of small numbers: nodes of one graph, selectors, or kinds.

use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bits(u64);

impl Bits {
    pub const CAPACITY: usize = 64;
    pub const EMPTY: Bits = Bits(0);

    pub fn of(member: usize) -> Bits {
        Bits(1 << member)
    }

    pub fn has(self, member: usize) -> bool {
        self.0 >> member & 1 == 1
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn covers(self, other: Bits) -> bool {
        (other - self).is_empty()
    }

    /// All that one or more steps lead to.
    pub fn beyond(self, step: impl Fn(Bits) -> Bits) -> Bits {
        let mut reached = step(self);
        while !reached.covers(step(reached)) {
            reached |= step(reached);
        }
        reached
    }

    /// In ascending order.
    pub fn iter(self) -> impl Iterator<Item = usize> + Clone {
        let nonzero = |rest: u64| (rest != 0).then_some(rest);
        std::iter::successors(nonzero(self.0), move |rest| nonzero(rest & (rest - 1)))
            .map(|rest| rest.trailing_zeros() as usize)
    }
}

impl FromIterator<usize> for Bits {
    fn from_iter<I: IntoIterator<Item = usize>>(members: I) -> Bits {
        members.into_iter().map(Bits::of).collect()
    }
}

/// Their union.
impl FromIterator<Bits> for Bits {
    fn from_iter<I: IntoIterator<Item = Bits>>(sets: I) -> Bits {
        sets.into_iter().fold(Bits::EMPTY, Bits::bitor)
    }
}

impl BitOr for Bits {
    type Output = Bits;

    fn bitor(self, other: Bits) -> Bits {
        Bits(self.0 | other.0)
    }
}

impl BitOrAssign for Bits {
    fn bitor_assign(&mut self, other: Bits) {
        self.0 |= other.0;
    }
}

impl BitAnd for Bits {
    type Output = Bits;

    fn bitand(self, other: Bits) -> Bits {
        Bits(self.0 & other.0)
    }
}

impl Sub for Bits {
    type Output = Bits;

    fn sub(self, other: Bits) -> Bits {
        Bits(self.0 & !other.0)
    }
}

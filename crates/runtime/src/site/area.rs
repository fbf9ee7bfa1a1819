//! Sets of addresses, and whether two of them meet, in constant time.

use std::ops::Range;

/// The most strides that an area has.
pub const MOST_STRIDES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Read,
    Write,
    /// Additions to a tally, which commute with each other.
    Add,
}

/// What is certain about which object some memory is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Zone {
    /// Anything that a pointer can reach.
    Unknown,
    /// What existed before the forking function was entered.
    Older,
    /// What it allocates at one place.
    Fresh(u32),
    /// A global that no pointer can reach.
    Hidden(u32),
}

impl Zone {
    fn may_meet(self, other: Zone) -> bool {
        let is_hidden = |zone| matches!(zone, Zone::Hidden(_));
        self == other
            || ([self, other].contains(&Zone::Unknown) && !is_hidden(self) && !is_hidden(other))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Rows {
    stride: i64,
    count: i64,
}

/// `width` bytes from `start`, repeated along each of `rows`. All of it lies in the lower half of
/// the address space, so that differences of addresses cannot overflow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Area {
    start: i64,
    width: i64,
    /// The first `dimensions` have positive strides in ascending order, and counts of 2 or more.
    rows: [Rows; MOST_STRIDES],
    dimensions: usize,
}

const ADDRESS_LIMIT: i128 = 1 << 61;

impl Area {
    pub const EVERYTHING: Area = Area {
        start: 0,
        width: ADDRESS_LIMIT as i64,
        rows: [Rows { stride: 0, count: 0 }; MOST_STRIDES],
        dimensions: 0,
    };

    /// `rows` are pairs of a stride and a count. The counts are positive. Where the width is not,
    /// or the addresses would wrap around, the area is everything.
    pub fn new(start: i128, width: i128, rows: &[(i128, i128)]) -> Area {
        Area::checked(start, width, rows).unwrap_or(Area::EVERYTHING)
    }

    fn checked(mut start: i128, width: i128, rows: &[(i128, i128)]) -> Option<Area> {
        let mut area = Area { width: i64::try_from(width).ok()?, ..Area::EVERYTHING };
        let mut length = width;
        for &(stride, count) in rows.iter().filter(|&&(stride, count)| stride != 0 && count > 1) {
            let reach = stride
                .checked_mul(count - 1)
                .filter(|reach| reach.unsigned_abs() < ADDRESS_LIMIT as u128)?;
            start = start.checked_add(reach.min(0))?;
            length += reach.abs();
            *area.rows.get_mut(area.dimensions)? =
                Rows { stride: stride.abs() as i64, count: count as i64 };
            area.dimensions += 1;
        }
        area.rows[..area.dimensions].sort_unstable_by_key(|rows| rows.stride);
        area.start = start as i64;
        (width > 0 && start >= 0 && start.checked_add(length)? <= ADDRESS_LIMIT).then_some(area)
    }

    pub fn of(bytes: Range<i64>) -> Area {
        Area::new(bytes.start.into(), i128::from(bytes.end) - i128::from(bytes.start), &[])
    }

    fn is_bounded(&self) -> bool {
        self.width != Area::EVERYTHING.width
    }

    pub fn hull(&self) -> Range<i64> {
        self.start..self.start + self.length()
    }

    /// Sees memory as rows that are `spacing` apart, with row zero around `origin`. Gives the rows
    /// that the area is in, and the bytes of each, if it keeps to the middle half of each.
    pub fn in_rows(&self, origin: i64, spacing: i64) -> Option<(Range<i64>, Range<i64>)> {
        let first = (self.start - origin + spacing / 2).div_euclid(spacing);
        let column = self.start - origin - first * spacing;
        let (mut rows, mut width) = (1, self.width);
        for &Rows { stride, count } in &self.rows[..self.dimensions] {
            match stride % spacing {
                0 => rows += stride / spacing * (count - 1),
                _ => width += stride * (count - 1),
            }
        }
        (column > -spacing / 4 && column + width < spacing / 4)
            .then_some((first..first + rows, column..column + width))
    }

    /// From its first byte to just past its last.
    fn length(&self) -> i64 {
        self.rows[..self.dimensions]
            .iter()
            .fold(self.width, |length, rows| length + rows.stride * (rows.count - 1))
    }

    fn moved(self, bytes: i64) -> Area {
        Area { start: self.start + bytes, ..self }
    }

    fn outermost(&self) -> Option<Rows> {
        self.rows[..self.dimensions].last().copied()
    }

    /// The first row along `stride`, and how many there are. Without that stride, it is one row.
    fn peel(&self, stride: i64) -> (Area, i64) {
        match self.outermost() {
            Some(rows) if rows.stride == stride => {
                (Area { dimensions: self.dimensions - 1, ..*self }, rows.count)
            }
            _ => (*self, 1),
        }
    }

    /// False only if the two have no byte in common.
    pub fn may_overlap(&self, other: &Area) -> bool {
        /// Rows that run into each other further than this are not looked into.
        const MOST_SHIFTS: i64 = 4;
        if self.start >= other.start + other.length() || other.start >= self.start + self.length() {
            return false;
        }
        let Some(stride) =
            self.outermost().into_iter().chain(other.outermost()).map(|rows| rows.stride).max()
        else {
            return true;
        };
        // Row i of one meets row j of the other just if row 0 meets row j - i, and only a few such
        // shifts bring the two rows near each other.
        let ((row, count), (other_row, other_count)) = (self.peel(stride), other.peel(stride));
        let distance = row.start - other_row.start;
        let least = ((distance - other_row.length()).div_euclid(stride) + 1).max(1 - count);
        let most = (distance + row.length() - 1).div_euclid(stride).min(other_count - 1);
        most - least >= MOST_SHIFTS
            || (least..=most).any(|shift| row.may_overlap(&other_row.moved(shift * stride)))
    }

    /// The unbroken run of bytes around `address`, if that is in the area.
    pub fn run_around(&self, address: i64) -> Option<Range<i64>> {
        let Some(Rows { stride, count }) = self.outermost() else {
            return Some(self.start..self.start + self.width).filter(|run| run.contains(&address));
        };
        let (row, _) = self.peel(stride);
        let offset = address.checked_sub(self.start).filter(|&offset| offset >= 0)?;
        let first = if offset < row.length() { 0 } else { (offset - row.length()) / stride + 1 };
        let mut candidates = (first..=(offset / stride).min(count - 1)).rev();
        candidates.find_map(|index| row.moved(index * stride).run_around(address))
    }
}

/// An area, and what is done to it.
#[derive(Clone, Copy, Debug)]
pub struct Touch {
    pub mode: Mode,
    pub zone: Zone,
    pub area: Area,
}

impl Touch {
    /// Zones only settle what addresses cannot.
    pub fn conflicts_with(&self, other: &Touch) -> bool {
        (self.mode == Mode::Write || self.mode != other.mode)
            && (self.zone.may_meet(other.zone)
                || (self.area.is_bounded() && other.area.is_bounded()))
            && self.area.may_overlap(&other.area)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::collections::BTreeSet;

    fn areas() -> impl Strategy<Value = (Area, BTreeSet<i64>)> {
        let rows = prop::collection::vec(
            (prop::sample::select(vec![-24i128, -8, 0, 3, 8, 16, 24, 40]), 1..5i128),
            0..=3,
        );
        (1000..1080i128, 1..12i128, rows).prop_map(|(start, width, rows)| {
            let mut bytes: BTreeSet<i64> = (start as i64..(start + width) as i64).collect();
            for &(stride, count) in &rows {
                bytes = (0..count)
                    .flat_map(|row| bytes.iter().map(move |byte| byte + (row * stride) as i64))
                    .collect();
            }
            (Area::new(start, width, &rows), bytes)
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 3000, rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_overlap_is_missed((a, a_bytes) in areas(), (b, b_bytes) in areas()) {
            prop_assert!(a.may_overlap(&b) || a_bytes.is_disjoint(&b_bytes));
        }

        #[test]
        fn membership_is_exact((area, bytes) in areas(), address in 900..1300i64) {
            let run = area.run_around(address);
            prop_assert_eq!(run.is_some(), bytes.contains(&address));
            prop_assert!(run.into_iter().flatten().all(|byte| bytes.contains(&byte)));
        }
    }

    #[test]
    fn quadrants_are_apart_unless_rows_run_into_each_other() {
        let quadrant = |offset: i128, stride| Area::new(4096 + offset, 40, &[(stride, 5)]);
        assert!(!quadrant(0, 80).may_overlap(&quadrant(40, 80)));
        assert!(!quadrant(40, 80).may_overlap(&quadrant(400, 80)));
        assert!(quadrant(0, 72).may_overlap(&quadrant(40, 72)));
    }

    #[test]
    fn an_area_that_wraps_around_is_everything() {
        assert_eq!(Area::new(16, 8, &[(-8, 4)]), Area::EVERYTHING);
        assert_eq!(Area::new(16, 8, &[(1 << 100, 1 << 60)]), Area::EVERYTHING);
    }
}

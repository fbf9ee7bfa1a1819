//! Integer and floating types, and exact arithmetic on their constants.

use rustc_apfloat::ieee::{Double, Quad, Single, X87DoubleExtended};
use rustc_apfloat::{Float as _, FloatConvert, Round, StatusAnd};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    Bool,
    Char,
    Short,
    Int,
    Long,
    LongLong,
    Int128,
}

/// What tells apart integer types that hold the same values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flavor {
    Standard,
    PlainChar,
    /// The enumerations of a file are numbered.
    Enum(u32),
    /// gcc computes with a bit-field that is wider than an `int` in just its own number of bits.
    Narrowed(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Int {
    pub rank: Rank,
    pub signed: bool,
    pub flavor: Flavor,
}

impl Int {
    pub const fn new(rank: Rank, signed: bool) -> Int {
        Int { rank, signed, flavor: Flavor::Standard }
    }

    pub const fn signed(rank: Rank) -> Int {
        Int::new(rank, true)
    }

    pub const fn unsigned(rank: Rank) -> Int {
        Int::new(rank, false)
    }

    pub fn of_bytes(bytes: u64, signed: bool) -> Option<Int> {
        let ranks = [Rank::Char, Rank::Short, Rank::Int, Rank::Long, Rank::Int128];
        ranks.map(|rank| Int::new(rank, signed)).into_iter().find(|int| int.bytes() == bytes)
    }

    pub fn bytes(self) -> u64 {
        match self.rank {
            Rank::Bool | Rank::Char => 1,
            Rank::Short => 2,
            Rank::Int => 4,
            Rank::Long | Rank::LongLong => 8,
            Rank::Int128 => 16,
        }
    }

    pub fn bits(self) -> u32 {
        self.bytes() as u32 * 8
    }

    /// The bits that hold its value.
    pub fn precision(self) -> u32 {
        if let Flavor::Narrowed(width) = self.flavor { width.into() } else { self.bits() }
    }

    /// Reduces a number to this type's range. An `unsigned __int128` is kept as its bits.
    pub fn wrap(self, value: i128) -> i128 {
        let spare = 128 - self.precision();
        if self.signed {
            value << spare >> spare
        } else {
            ((value as u128) << spare >> spare) as i128
        }
    }

    pub fn holds(self, value: i128) -> bool {
        self.wrap(value) == value
    }

    pub fn promoted(self) -> Int {
        match self.flavor {
            Flavor::Narrowed(_) => self,
            _ if self.rank < Rank::Int => Int::signed(Rank::Int),
            _ => Int::new(self.rank, self.signed),
        }
    }

    /// The usual arithmetic conversions.
    pub fn common(self, other: Int) -> Int {
        let (a, b) = (self.promoted(), other.promoted());
        match a.precision().cmp(&b.precision()) {
            std::cmp::Ordering::Less => b,
            std::cmp::Ordering::Equal => {
                Int { rank: a.rank.max(b.rank), signed: a.signed && b.signed, ..a }
            }
            std::cmp::Ordering::Greater => a,
        }
    }
}

/// A floating constant. This format holds every value of the others.
pub type Real = Quad;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Float {
    Single,
    Double,
    /// The 80 bits of the x87, in 16 bytes.
    Extended,
    Quad,
}

/// Evaluates `$body` with `$format` as the software implementation of a [`Float`].
macro_rules! in_format {
    ($float:expr, $format:ident => $body:expr) => {
        match $float {
            Float::Single => in_format!(@ Single, $format, $body),
            Float::Double => in_format!(@ Double, $format, $body),
            Float::Extended => in_format!(@ X87DoubleExtended, $format, $body),
            Float::Quad => in_format!(@ Quad, $format, $body),
        }
    };
    (@ $implementation:ty, $format:ident, $body:expr) => {{
        type $format = $implementation;
        $body
    }};
}

fn convert<A: FloatConvert<B>, B: rustc_apfloat::Float>(value: A) -> B {
    value.convert(&mut false).value
}

/// Quad has more than twice the digits of float and double, but not of the extended format, so each
/// operation is done in its own format.
macro_rules! operations {
    ($($name:ident $operator:tt)*) => {$(
        pub fn $name(self, a: Real, b: Real) -> StatusAnd<Real> {
            in_format!(self, F => (convert::<_, F>(a) $operator convert::<_, F>(b)).map(convert))
        }
    )*};
}

impl Float {
    operations!(sum + difference - product * quotient /);

    pub fn bytes(self) -> u64 {
        match self {
            Float::Single => 4,
            Float::Double => 8,
            Float::Extended | Float::Quad => 16,
        }
    }

    pub fn sign_bit(self) -> u32 {
        in_format!(self, F => F::BITS as u32 - 1)
    }

    pub fn smallest_normal(self) -> Real {
        in_format!(self, F => convert(F::smallest_normalized()))
    }

    pub fn nan(self, payload: u128) -> Real {
        in_format!(self, F => convert(F::qnan(Some(payload))))
    }

    pub fn parse(self, text: &str) -> Option<Real> {
        in_format!(self, F => Some(convert(F::from_str_r(text, Round::NearestTiesToEven).ok()?.value)))
    }

    pub fn round(self, value: Real) -> Real {
        self.decode(self.encode(value))
    }

    pub fn round_integer(self, value: i128, signed: bool) -> Real {
        in_format!(self, F => {
            convert(if signed { F::from_i128(value) } else { F::from_u128(value as u128) }.value)
        })
    }

    pub fn encode(self, value: Real) -> u128 {
        in_format!(self, F => convert::<_, F>(value).to_bits())
    }

    pub fn decode(self, bits: u128) -> Real {
        in_format!(self, F => convert(F::from_bits(bits & (u128::MAX >> (128 - F::BITS)))))
    }

    /// gcc's name for the format, as in the names of libgcc's routines.
    pub fn mode(self) -> char {
        match self {
            Float::Single => 's',
            Float::Double => 'd',
            Float::Extended => 'x',
            Float::Quad => 't',
        }
    }
}

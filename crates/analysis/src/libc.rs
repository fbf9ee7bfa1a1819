//! The one table of what library functions do. A function that is not here may do anything.

use crate::arithmetic::{Atom, Poly};
use crate::summary::{Extent, Grid, Mode, Region, Returns, Summary};
use forkast_ir::{Loc, Param, Signature, Type};

/// One thing that a library function does. Numbers are positions of arguments.
#[derive(Clone, Copy)]
enum Trait {
    /// Accesses as many bytes as the second argument says, at the first.
    Sized(Mode, u32, u32),
    /// The argument is only a limit, which callers may set to `SIZE_MAX`.
    Limit(u32),
    /// Accesses a fixed number of bytes.
    Fixed(Mode, u32, i128),
    /// Accesses the product of two arguments' worth of bytes.
    Array(Mode, u32, u32, u32),
    Object(Mode, u32),
    /// Takes a `printf` format here.
    Format(u32),
    ReturnsFresh,
    ReturnsFirstArgument,
    /// It returns null or an address within its first argument.
    Searches,
    SetsErrno,
    Prints,
    Stops,
}

use Mode::{Read, Write};
use Trait::*;

/// Names that also come with an `f` or an `l` at the end, and that may set `errno`.
const MATH: &str = "acos acosh asin asinh atan atan2 atanh cbrt cos cosh erf erfc exp exp2 exp10 \
    expm1 fdim fma fmod hypot ilogb j0 j1 ldexp llrint llround log log10 log1p log2 logb lrint \
    lround nextafter pow remainder scalbn sin sinh sqrt tan tanh tgamma y0 y1 \
    cabs carg ccos ccosh cexp clog cpow csin csinh csqrt ctan ctanh";
/// The same, for those that never do.
const EXACT_MATH: &str =
    "ceil cimag conj copysign creal fabs floor fmax fmin nearbyint rint round trunc";

const TABLE: &[(&str, &[Trait])] = &[
    ("abs labs llabs imaxabs div ldiv lldiv ffs ffsl ffsll htonl htons ntohl ntohs", &[]),
    ("isalnum isalpha isblank iscntrl isdigit isgraph islower isprint ispunct", &[]),
    ("isspace isupper isxdigit tolower toupper", &[]),
    ("__ctype_b_loc __ctype_tolower_loc __ctype_toupper_loc", &[]),
    ("frexp frexpf", &[Fixed(Write, 1, 4)]),
    ("modf", &[Fixed(Write, 1, 8)]),
    ("modff", &[Fixed(Write, 1, 4)]),
    ("sincos", &[Fixed(Write, 1, 8), Fixed(Write, 2, 8), SetsErrno]),
    ("sincosf", &[Fixed(Write, 1, 4), Fixed(Write, 2, 4), SetsErrno]),
    ("malloc calloc aligned_alloc memalign", &[ReturnsFresh, SetsErrno]),
    ("realloc", &[Object(Write, 0), ReturnsFresh, SetsErrno]),
    ("strdup strndup", &[Object(Read, 0), ReturnsFresh, SetsErrno]),
    ("free", &[Object(Write, 0)]),
    ("memcpy memmove", &[Sized(Write, 0, 2), Sized(Read, 1, 2), ReturnsFirstArgument]),
    ("memset", &[Sized(Write, 0, 2), ReturnsFirstArgument]),
    ("bzero", &[Sized(Write, 0, 1)]),
    ("bcopy", &[Sized(Read, 0, 2), Sized(Write, 1, 2)]),
    ("memcmp bcmp", &[Sized(Read, 0, 2), Sized(Read, 1, 2)]),
    ("memchr memrchr", &[Sized(Read, 0, 2), Limit(2), Searches]),
    ("strlen strnlen", &[Object(Read, 0)]),
    ("strchr strrchr", &[Object(Read, 0), Searches]),
    ("strcmp strncmp strcasecmp strncasecmp", &[Object(Read, 0), Object(Read, 1)]),
    ("strspn strcspn", &[Object(Read, 0), Object(Read, 1)]),
    ("strstr strpbrk", &[Object(Read, 0), Object(Read, 1), Searches]),
    ("atoi atol atoll atof", &[Object(Read, 0), SetsErrno]),
    ("strcpy strcat strncat", &[Object(Write, 0), Object(Read, 1), ReturnsFirstArgument]),
    ("strncpy", &[Sized(Write, 0, 2), Object(Read, 1), ReturnsFirstArgument]),
    ("rand_r", &[Fixed(Write, 0, 4)]),
    ("sprintf", &[Object(Write, 0), Format(1), SetsErrno]),
    ("snprintf", &[Sized(Write, 0, 1), Limit(1), Format(2), SetsErrno]),
    ("printf", &[Format(0), Prints]),
    ("fprintf", &[Format(1), Prints]),
    ("puts fputs perror", &[Object(Read, 0), Prints]),
    ("putchar putc fputc fflush", &[Prints]),
    ("fwrite", &[Array(Read, 0, 1, 2), Prints]),
    ("exit _exit _Exit abort __assert_fail __forkast_trap", &[Stops]),
    ("__forkast_object_around", &[]),
    ("__forkast_out_of_bounds", &[Stops]),
];

/// The runtime's arithmetic on wide types works on values alone.
const ARITHMETIC_PREFIXES: [&str; 2] = ["__forkast_x87_", "__forkast_libgcc_"];

fn is_listed(names: &str, name: &str) -> bool {
    names.split_whitespace().any(|listed| listed == name)
}

fn traits(name: &str) -> Option<&'static [Trait]> {
    let in_family = |names| {
        is_listed(names, name)
            || name.strip_suffix(['f', 'l']).is_some_and(|stem| is_listed(names, stem))
    };
    if let Some(&(_, traits)) = TABLE.iter().find(|(names, _)| is_listed(names, name)) {
        Some(traits)
    } else if in_family(MATH) {
        Some(&[SetsErrno])
    } else if in_family(EXACT_MATH) || ARITHMETIC_PREFIXES.iter().any(|p| name.starts_with(p)) {
        Some(&[])
    } else {
        None
    }
}

/// A coarse view of a function that neither prints nor ends the program.
#[derive(Clone, Copy, Debug, Default)]
pub struct Footprint {
    /// Through its pointer arguments, as for `writes`.
    pub reads: bool,
    pub writes: bool,
    pub sets_errno: bool,
    pub returns_fresh: bool,
}

pub fn footprint(name: &str) -> Option<Footprint> {
    let mut footprint = Footprint::default();
    for &item in traits(name)? {
        match item {
            Sized(mode, ..) | Fixed(mode, ..) | Array(mode, ..) | Object(mode, _) => {
                footprint.reads = true;
                footprint.writes |= mode == Write;
            }
            ReturnsFresh => footprint.returns_fresh = true,
            ReturnsFirstArgument | Searches | Limit(_) => {}
            SetsErrno => footprint.sets_errno = true,
            Format(_) | Prints | Stops => return None,
        }
    }
    Some(footprint)
}

/// Whether the function prints or ends the program.
pub fn is_ordered(name: &str) -> bool {
    traits(name).is_some_and(|traits| traits.iter().any(|item| matches!(item, Prints | Stops)))
}

/// Whether its result is a number, though as wide as an address.
pub(crate) fn returns_length(name: &str) -> bool {
    is_listed("strlen strnlen strspn strcspn fwrite atol atoll", name)
}

pub(crate) fn frees(name: &str) -> bool {
    is_listed("free realloc", name)
}

/// Whether the result may point into an argument, at a place that no summary shows.
pub(crate) fn may_return_into_argument(name: &str) -> bool {
    traits(name).is_none_or(|traits| traits.iter().any(|item| matches!(item, Searches)))
}

pub(crate) fn is_known(name: &str) -> bool {
    traits(name).is_some()
}

/// The summary of one call. `text` gives the constant string that an argument points to.
pub(crate) fn summary<'a>(
    name: &str,
    signature: Signature,
    loc: Loc,
    text: impl Fn(u32) -> Option<&'a [u8]>,
) -> Option<Summary> {
    let mut summary = Summary::default();
    // A call without a prototype can pass anything.
    let argument = |position: u32| {
        let param = signature.params.get(position as usize)?;
        param.ty().is_int().then_some(Atom::Param(position))
    };
    let mut touch = |mode, position, bytes: Option<Poly>| {
        let root = argument(position)?;
        summary.interface.addresses.insert(root.clone());
        summary.interface.numbers.extend(bytes.iter().flat_map(Poly::leaves));
        let extent = match bytes {
            Some(bytes) => Extent::Grid(root, Grid::interval(0.into(), bytes)),
            None => Extent::Object(root),
        };
        summary.regions.push(Region { mode, extent, loc });
        Some(())
    };
    if signature.params.first() == Some(&Param::StructReturn) {
        touch(Write, 0, None)?;
    }
    for &item in traits(name)? {
        match item {
            Sized(mode, at, bytes) => touch(mode, at, Some(argument(bytes)?.into()))?,
            Fixed(mode, at, bytes) => touch(mode, at, Some(bytes.into()))?,
            Array(mode, at, size, count) => {
                touch(mode, at, Some(Poly::from(argument(size)?) * Poly::from(argument(count)?)))?
            }
            Object(mode, at) => touch(mode, at, None)?,
            Format(at) => {
                for string in printed_strings(text(at)?)? {
                    // A `long double` may bring padding, which shifts the later arguments.
                    signature
                        .params
                        .iter()
                        .all(|param| matches!(param, Param::Value(_)))
                        .then_some(())?;
                    touch(Read, at + 1 + string, None)?;
                }
            }
            Limit(at) => summary.preconditions.push(argument(at)?.into()),
            ReturnsFresh => summary.interface.returns = Returns::Fresh,
            ReturnsFirstArgument => {
                summary.interface.returns = Returns::Pointer { root: argument(0)?, scale: 0 }
            }
            Searches => {}
            SetsErrno => summary.interface.effects.sets_errno = true,
            Prints => summary.interface.effects.prints = true,
            Stops => summary.interface.effects.stops = true,
        }
    }
    if signature.returns != [Type::PTR] {
        summary.interface.returns = Returns::Anything;
    }
    Some(summary)
}

/// Which of its arguments a format prints with `%s`. Gives nothing if it writes memory (`%n`),
/// reads `errno` (`%m`), prints a wide string or numbers its arguments.
fn printed_strings(format: &[u8]) -> Option<Vec<u32>> {
    let mut rest = format.iter();
    let (mut strings, mut position) = (Vec::new(), 0);
    while rest.any(|&byte| byte == b'%') {
        let mut is_wide = false;
        let conversion = rest.find(|&&byte| {
            is_wide |= b"lLqjzZt".contains(&byte);
            position += u32::from(byte == b'*');
            !b"0123456789#-+ '.*IhlLqjzZt".contains(&byte)
        });
        match conversion? {
            b'%' => continue,
            b's' if !is_wide => strings.push(position),
            known if b"diouxXeEfFgGaAcCp".contains(known) => {}
            _ => return None,
        }
        position += 1;
    }
    Some(strings)
}

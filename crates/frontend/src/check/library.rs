//! What gcc knows of the C library without any header.

use super::Checker;
use crate::tree::SymbolId;
use crate::types::{Float, FunctionType, Int, Rank, Type};
use forkast_ir::Loc;

/// A signature is the result and then the parameters: `v` void, `i` int, `l` long, `q` long long,
/// `z` size_t, `e` long double, `p` void *, `s` char *, and `.` for variable arguments.
const FUNCTIONS: &[(&str, &str)] = &[
    ("v", "abort"),
    ("vi", "exit _exit _Exit"),
    ("vp", "free"),
    ("vpz", "bzero"),
    ("vppz", "bcopy"),
    ("i", "fork"),
    ("ii", "abs ffs putchar toascii tolower toupper isalnum isalpha isascii isblank iscntrl"),
    ("ii", "isdigit isgraph islower isprint ispunct isspace isupper isxdigit"),
    ("ll", "labs imaxabs"),
    ("qq", "llabs"),
    ("pz", "malloc"),
    ("pzz", "calloc aligned_alloc"),
    ("ppz", "realloc"),
    ("ipzz", "posix_memalign"),
    ("pppz", "memcpy memmove mempcpy"),
    ("ppiz", "memset memchr"),
    ("ippz", "memcmp bcmp"),
    ("zs", "strlen"),
    ("zsz", "strnlen"),
    ("zss", "strspn strcspn"),
    ("ss", "strdup gettext"),
    ("ssz", "strndup"),
    ("ssi", "strchr strrchr index rindex"),
    ("sss", "strcpy stpcpy strcat strstr strpbrk"),
    ("sssz", "strncpy stpncpy strncat"),
    ("iss", "strcmp strcasecmp"),
    ("issz", "strncmp strncasecmp"),
    ("is", "puts"),
    ("isp", "fputs vprintf vscanf"),
    ("iip", "fputc putc"),
    ("zpzzp", "fwrite"),
    ("zszsp", "strftime"),
    ("is.", "printf scanf"),
    ("ips.", "fprintf fscanf sprintf sscanf"),
    ("ipzs.", "snprintf"),
    ("ipsp", "vfprintf vfscanf vsprintf vsscanf"),
    ("ipzsp", "vsnprintf"),
];

/// Each also comes with the suffixes `f` and `l`. `F` is its floating type, and `C` the complex one.
const MATHEMATICS: &[(&str, &str)] = &[
    ("FF", "acos acosh asin asinh atan atanh cbrt ceil cos cosh erf erfc exp exp10 exp2 expm1"),
    ("FF", "fabs floor gamma j0 j1 lgamma log log10 log1p log2 logb nearbyint rint round"),
    ("FF", "roundeven sin sinh sqrt tan tanh tgamma trunc y0 y1"),
    ("FFF", "atan2 copysign drem fdim fmax fmin fmod hypot nextafter pow remainder"),
    ("FFFF", "fma"),
    ("FFi", "ldexp scalbn"),
    ("FFl", "scalbln"),
    ("FFe", "nexttoward"),
    ("FFp", "frexp modf"),
    ("FFFp", "remquo"),
    ("FiF", "jn yn"),
    ("Fs", "nan"),
    ("vFpp", "sincos"),
    ("iF", "finite ilogb isinf isnan"),
    ("lF", "lrint lround"),
    ("qF", "llrint llround"),
    ("FC", "cabs carg cimag creal"),
    ("CC", "cacos cacosh casin casinh catan catanh ccos ccosh cexp clog conj cproj csin csinh"),
    ("CC", "csqrt ctan ctanh"),
    ("CCC", "cpow"),
];

pub fn never_returns(name: &str) -> bool {
    matches!(name, "abort" | "exit" | "_exit" | "_Exit" | crate::routines::TRAP)
}

pub fn returns_twice(name: &str) -> bool {
    matches!(
        name.trim_start_matches('_'),
        "setjmp" | "sigsetjmp" | "savectx" | "vfork" | "getcontext"
    )
}

/// The ways to read a name as that of a mathematical function with a suffix for its type.
pub fn float_variants(name: &str) -> impl Iterator<Item = (&str, Float)> {
    let suffixes = [
        ("", Float::Double),
        ("f", Float::Single),
        ("l", Float::Extended),
        ("f32", Float::Single),
        ("f64", Float::Double),
        ("f32x", Float::Double),
        ("f64x", Float::Extended),
        ("f128", Float::Quad),
        ("q", Float::Quad),
    ];
    suffixes.into_iter().filter_map(|(suffix, float)| Some((name.strip_suffix(suffix)?, float)))
}

fn signature_in(table: &[(&'static str, &str)], name: &str) -> Option<&'static str> {
    let row = table
        .iter()
        .find(|(_, names)| names.contains(name) && names.split(' ').any(|known| known == name));
    row.map(|&(signature, _)| signature)
}

impl Checker<'_> {
    pub(super) fn library_prototype(&self, name: &str) -> Option<FunctionType> {
        let mathematical = |(base, float)| Some((signature_in(MATHEMATICS, base)?, float));
        let plain = signature_in(FUNCTIONS, name).map(|signature| (signature, Float::Double));
        let (signature, float) = plain.or_else(|| float_variants(name).find_map(mathematical))?;
        let mut types = signature.trim_end_matches('.').chars().map(|letter| match letter {
            'i' => Type::INT,
            'l' => Type::LONG,
            'q' => Int::signed(Rank::LongLong).into(),
            'z' => Type::SIZE,
            'e' => Float::Extended.into(),
            'p' => Type::VOID.pointer(),
            's' => self.char_type().pointer(),
            'F' => float.into(),
            'C' => Type::from(float).complex(),
            _ => Type::VOID,
        });
        let result = types.next()?;
        Some(FunctionType {
            result,
            parameters: Some(types.collect()),
            variadic: signature.ends_with('.'),
        })
    }

    /// `__builtin_memcpy` is `memcpy`.
    pub(super) fn library_builtin(&mut self, name: &str, loc: Loc) -> Option<SymbolId> {
        let name = name.strip_prefix("__builtin_")?;
        let ty = match self.library_prototype(name) {
            Some(known) => Type::function(known.result, known.parameters, known.variadic),
            None => self.unit.symbols[*self.linked.get(name)?].ty.clone(),
        };
        Some(self.routine(name, ty, loc))
    }
}

//! `long double`, computed by the x87 unit as gcc's code does, in the program's rounding mode.

use std::arch::asm;
use std::cmp::Ordering;

/// The ten bytes of a `long double`, and six that mean nothing. It travels in two integer registers.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Extended {
    significand: u64,
    sign_and_exponent: u64,
}

/// `name` is without `__forkast_x87_`.
pub fn symbol(name: &str) -> Option<*const ()> {
    Some(match name {
        "add" => add as *const (),
        "sub" => sub as *const (),
        "mul" => mul as *const (),
        "div" => div as *const (),
        "compare" => compare as *const (),
        "from_f32" => from_f32 as *const (),
        "from_f64" => from_f64 as *const (),
        "from_i64" => from_i64 as *const (),
        "from_u64" => from_u64 as *const (),
        "to_f32" => to_f32 as *const (),
        "to_f64" => to_f64 as *const (),
        "to_i64" => to_i64 as *const (),
        "to_u64" => to_u64 as *const (),
        _ => return None,
    })
}

/// Defines routines whose instructions read `{0}`, `{1}`... and write `{result}`, all addresses.
macro_rules! routines {
    ($($name:ident($($argument:ident: $ty:ty),*) -> $result:ty { $($instruction:literal)* })*) => {$(
        extern "C" fn $name($($argument: $ty),*) -> $result {
            let mut result = <$result>::default();
            // SAFETY: each access is to an argument or to the result, and no wider than its type.
            // The x87 stack is empty before, as the clobbers demand, and every push is popped.
            unsafe {
                asm!(
                    $($instruction,)*
                    $(in(reg) &raw const $argument,)*
                    result = in(reg) &raw mut result,
                    out("st(0)") _, out("st(1)") _, out("st(2)") _, out("st(3)") _,
                    out("st(4)") _, out("st(5)") _, out("st(6)") _, out("st(7)") _,
                    options(nostack),
                );
            }
            result
        }
    )*};
}

routines! {
    add(a: Extended, b: Extended) -> Extended {
        "fld tbyte ptr [{0}]" "fld tbyte ptr [{1}]" "faddp st(1), st" "fstp tbyte ptr [{result}]"
    }
    sub(a: Extended, b: Extended) -> Extended {
        "fld tbyte ptr [{0}]" "fld tbyte ptr [{1}]" "fsubp st(1), st" "fstp tbyte ptr [{result}]"
    }
    mul(a: Extended, b: Extended) -> Extended {
        "fld tbyte ptr [{0}]" "fld tbyte ptr [{1}]" "fmulp st(1), st" "fstp tbyte ptr [{result}]"
    }
    div(a: Extended, b: Extended) -> Extended {
        "fld tbyte ptr [{0}]" "fld tbyte ptr [{1}]" "fdivp st(1), st" "fstp tbyte ptr [{result}]"
    }
    status_after_comparing(a: Extended, b: Extended) -> u16 {
        "fld tbyte ptr [{1}]" "fld tbyte ptr [{0}]" "fucompp" "fnstsw word ptr [{result}]"
    }
    from_f32(a: f32) -> Extended { "fld dword ptr [{0}]" "fstp tbyte ptr [{result}]" }
    from_f64(a: f64) -> Extended { "fld qword ptr [{0}]" "fstp tbyte ptr [{result}]" }
    from_i64(a: i64) -> Extended { "fild qword ptr [{0}]" "fstp tbyte ptr [{result}]" }
    to_f32(a: Extended) -> f32 { "fld tbyte ptr [{0}]" "fstp dword ptr [{result}]" }
    to_f64(a: Extended) -> f64 { "fld tbyte ptr [{0}]" "fstp qword ptr [{result}]" }
    to_i64(a: Extended) -> i64 { "fld tbyte ptr [{0}]" "fisttp qword ptr [{result}]" }
}

const TWO_TO_63: f64 = (1u64 << 63) as f64;

fn order(a: Extended, b: Extended) -> Option<Ordering> {
    const LESS: u16 = 0x0100;
    const EQUAL: u16 = 0x4000;
    match status_after_comparing(a, b) & (LESS | EQUAL) {
        0 => Some(Ordering::Greater),
        LESS => Some(Ordering::Less),
        EQUAL => Some(Ordering::Equal),
        _ => None,
    }
}

/// A number that compares with zero as `a` compares with `b`.
extern "C" fn compare(a: Extended, b: Extended) -> f64 {
    order(a, b).map_or(f64::NAN, |order| f64::from(order as i8))
}

extern "C" fn from_u64(a: u64) -> Extended {
    let signed = from_i64(a as i64);
    if (a as i64) < 0 { add(signed, from_f64(2.0 * TWO_TO_63)) } else { signed }
}

extern "C" fn to_u64(a: Extended) -> u64 {
    let bound = from_f64(TWO_TO_63);
    match order(a, bound) {
        Some(Ordering::Greater | Ordering::Equal) => to_i64(sub(a, bound)) as u64 ^ 1 << 63,
        _ => to_i64(a) as u64,
    }
}

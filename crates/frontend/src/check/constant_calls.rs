//! Calls to the library with constant arguments. gcc folds them even without optimization, and
//! accepts them where C demands a constant.

use super::Checker;
use super::library::float_variants;
use crate::tree::{Definition, Expr, ExprKind, SymbolId};
use crate::types::{Float, Type};

impl Checker<'_> {
    pub(super) fn fold_library_call(
        &self,
        id: SymbolId,
        arguments: &[Expr],
        result: &Type,
    ) -> Option<Expr> {
        let (symbol, loc) = (&self.unit.symbols[id], arguments.first()?.loc);
        // A program that declares the function itself may well define it too.
        if !self.needs_constant && !self.map.is_system(symbol.loc) {
            return None;
        }
        let number = match (symbol.name.as_str(), arguments) {
            (name, _) if !result.is_integer() => {
                let value = fold_mathematics(name, arguments, result.as_float()?)?;
                return Some(Expr::new(value, result.clone(), loc));
            }
            ("strlen", [string]) => self.constant_string(string)?.len() as i128,
            ("strcmp", [a, b]) => self.constant_string(a)?.cmp(self.constant_string(b)?) as i128,
            ("abs" | "labs" | "llabs", [number]) => number.as_int()?.wrapping_abs(),
            _ => return None,
        };
        Some(Expr::int(number, result.clone(), loc))
    }

    fn constant_string(&self, pointer: &Expr) -> Option<&[u8]> {
        let (symbol, offset) = self.constant_address(pointer)?;
        let symbol = Some(&self.unit.symbols[symbol?])
            .filter(|symbol| symbol.name.is_empty() && symbol.properties.read_only)?;
        let Definition::Data(data) = &symbol.definition else { return None };
        data.bytes.get(usize::try_from(offset).ok()?..)?.split(|&byte| byte == 0).next()
    }
}

/// A result that may come with an error is left to the library, which sets `errno`.
fn fold_mathematics(name: &str, arguments: &[Expr], float: Float) -> Option<ExprKind> {
    let doubles = arguments.iter().map(|argument| match argument.kind {
        ExprKind::Float(value) if float <= Float::Double => {
            Some(f64::from_bits(Float::Double.encode(value) as u64))
        }
        _ => None,
    });
    let doubles = doubles.collect::<Option<Vec<_>>>()?;
    let value = float_variants(name).find_map(|(base, _)| evaluate(base, &doubles))?;
    let is_normal =
        if float == Float::Single { (value as f32).is_normal() } else { value.is_normal() };
    let may_underflow = name.starts_with("exp") || name.starts_with("pow");
    (is_normal || value == 0.0 && !may_underflow)
        .then(|| ExprKind::Float(float.round(Float::Double.decode(value.to_bits().into()))))
}

fn evaluate(function: &str, arguments: &[f64]) -> Option<f64> {
    Some(match (function, arguments) {
        ("acos", [x]) => x.acos(),
        ("asin", [x]) => x.asin(),
        ("atan", [x]) => x.atan(),
        ("atan2", [y, x]) => y.atan2(*x),
        ("ceil", [x]) => x.ceil(),
        ("cos", [x]) => x.cos(),
        ("exp", [x]) => x.exp(),
        ("fabs", [x]) => x.abs(),
        ("floor", [x]) => x.floor(),
        ("log", [x]) => x.ln(),
        ("log10", [x]) => x.log10(),
        ("log2", [x]) => x.log2(),
        ("pow", [x, y]) => x.powf(*y),
        ("round", [x]) => x.round(),
        ("sin", [x]) => x.sin(),
        ("sqrt", [x]) => x.sqrt(),
        ("tan", [x]) => x.tan(),
        _ => return None,
    })
}

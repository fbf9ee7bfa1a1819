//! gcc's built-in functions, other than those that are just the C library's.

mod atomic;
mod floating;
mod integer;

use super::Checker;
use crate::error::{Error, Result, invalid, unsupported};
use crate::routines;
use crate::tree::{Expr, ExprKind, Stmt};
use crate::types::{Kind, Type};
use forkast_ir::{Loc, Op};
use lang_c::ast::Expression;
use lang_c::span::Node;

/// gcc treats these as built in even without the prefix.
const UNPREFIXED: &[&str] =
    &["alloca", "creal", "crealf", "creall", "cimag", "cimagf", "cimagl", "conj", "conjf", "conjl"];

const VA_LIST_BYTES: i128 = 24;
const ALLOCA_ALIGNMENT: u32 = 16;

/// A call to a builtin, with its arguments not yet checked.
#[derive(Clone, Copy)]
struct Use<'n> {
    /// Without `__builtin_`.
    name: &'n str,
    arguments: &'n [Node<Expression>],
    loc: Loc,
}

impl<'n> Use<'n> {
    fn exactly<const N: usize>(self) -> Result<&'n [Node<Expression>; N]> {
        let wrong_count =
            |_| Error::new(self.loc, format!("`{}` takes {N} argument(s)", self.name));
        self.arguments.try_into().map_err(wrong_count)
    }
}

impl Checker<'_> {
    /// Gives nothing if the call is an ordinary one.
    pub(super) fn builtin(
        &mut self,
        name: &str,
        arguments: &[Node<Expression>],
        loc: Loc,
    ) -> Result<Option<Expr>> {
        let is_atomic = name.starts_with("__atomic_") || name.starts_with("__sync_");
        let short = name.strip_prefix("__builtin_");
        if !(is_atomic || short.is_some() || UNPREFIXED.contains(&name))
            || !self.names_library_function(name)
        {
            return Ok(None);
        }
        let call = Use { name: short.unwrap_or(name), arguments, loc };
        let families = [
            Self::general_builtin,
            Self::integer_builtin,
            Self::floating_builtin,
            Self::atomic_builtin,
        ];
        for family in families {
            if let Some(result) = family(self, call)? {
                return Ok(Some(result));
            }
        }
        match self.library_builtin(name, loc) {
            Some(_) => Ok(None),
            None => unsupported(loc, format!("`{name}`")),
        }
    }

    /// Checks the arguments of a builtin that has a prototype.
    fn typed_arguments<const N: usize>(
        &mut self,
        call: Use,
        types: [&Type; N],
    ) -> Result<[Expr; N]> {
        let mut values = std::array::from_fn(|_| Expr::nothing(call.loc));
        for ((value, node), ty) in values.iter_mut().zip(call.exactly::<N>()?).zip(types) {
            let given = self.value(node)?;
            *value = self.convert_for_assignment(given, ty)?;
        }
        Ok(values)
    }

    /// The first argument, converted. The others are only hints, but may have effects.
    fn first_of(&mut self, call: Use, ty: &Type) -> Result<Expr> {
        let mut hints = self.values(call.arguments)?;
        if hints.is_empty() {
            return invalid(call.loc, format!("`{}` needs an argument", call.name));
        }
        let first = hints.remove(0);
        hints.retain(|hint| !hint.is_literal());
        Ok(self.convert_for_assignment(first, ty)?.after(hints))
    }

    fn general_builtin(&mut self, call: Use) -> Result<Option<Expr>> {
        let (loc, pointer) = (call.loc, Type::VOID.pointer());
        Ok(Some(match call.name {
            "expect" => self.expectation(call)?,
            "expect_with_probability" => self.first_of(call, &Type::LONG)?,
            "assume_aligned" | "extract_return_addr" => self.first_of(call, &pointer)?,
            "prefetch" | "__clear_cache" | "va_end" => {
                self.first_of(call, &pointer)?.wrapped(ExprKind::Convert, Type::VOID)
            }
            "unreachable" => Expr::new(
                ExprKind::Statements(vec![Stmt::Unreachable(loc)], Box::new(Expr::nothing(loc))),
                Type::VOID,
                loc,
            ),
            "trap" => self.call_routine(routines::TRAP, Type::VOID, Vec::new(), loc),
            "alloca" | "alloca_with_align" => self.alloca(call)?,
            "va_start" => self.va_start(call)?,
            "va_copy" => {
                let [to, from] = call.exactly()?;
                let size = Expr::int(VA_LIST_BYTES, Type::SIZE, loc);
                let operands = vec![self.va_list_operand(to)?, self.va_list_operand(from)?, size];
                Expr::primitive(Op::MemCopy, operands, Type::VOID, loc)
            }
            "frame_address" if self.integer_constant(&call.exactly::<1>()?[0])? == 0 => {
                let marker = self.temporary(Type::LONG, loc);
                Expr { ty: pointer, ..self.address_of(self.local(marker, loc)) }
            }
            "return_address" if self.integer_constant(&call.exactly::<1>()?[0])? == 0 => {
                let function = self.linked.get(self.function.name).map(|&id| self.symbol(id, loc));
                function.map_or(Expr::int(0, pointer.clone(), loc), |function| Expr {
                    ty: pointer,
                    ..self.address_of(function)
                })
            }
            "cpu_init" | "ia32_pause" => Expr::nothing(loc),
            // No vector unit can be used, so programs that ask choose their portable code.
            "cpu_supports" | "cpu_is" => Expr::truth(false, loc),
            _ => return self.compile_time_builtin(call),
        }))
    }

    fn compile_time_builtin(&mut self, call: Use) -> Result<Option<Expr>> {
        let loc = call.loc;
        Ok(Some(match call.name {
            "constant_p" => {
                let value = self.value(&call.exactly::<1>()?[0])?;
                let is_string = value
                    .addressed_symbol()
                    .is_some_and(|id| self.unit.symbols[id].name.is_empty());
                Expr::truth(value.is_literal() || is_string, loc)
            }
            "choose_expr" => {
                let [condition, then, otherwise] = call.exactly()?;
                let chosen = if self.integer_constant(condition)? != 0 { then } else { otherwise };
                self.expression(chosen)?
            }
            "types_compatible_p" => match call.exactly()?.each_ref().map(|operand| &operand.node) {
                [Expression::SizeOfTy(a), Expression::SizeOfTy(b)] => {
                    let (a, b) = (self.type_name(&a.node.0)?, self.type_name(&b.node.0)?);
                    Expr::truth(a.is_compatible_unqualified(&b), loc)
                }
                _ => return invalid(loc, "`__builtin_types_compatible_p` takes two types"),
            },
            "classify_type" => {
                let class = match self.value(&call.exactly::<1>()?[0])?.ty.kind {
                    Kind::Int(_) => 1,
                    Kind::Float(_) => 8,
                    Kind::Complex(_) => 9,
                    Kind::Record(record) => 12 + i128::from(record.is_union),
                    _ => 5,
                };
                Expr::int(class, Type::INT, loc)
            }
            "object_size" | "dynamic_object_size" => {
                let wants_minimum = self.integer_constant(&call.exactly::<2>()?[1])? & 2 != 0;
                Expr::int(if wants_minimum { 0 } else { -1 }, Type::SIZE, loc)
            }
            "LINE" => Expr::int(loc.line.into(), Type::INT, loc),
            "FILE" => self.text_literal(&self.map.file(loc.file).path, loc),
            "FUNCTION" => self.text_literal(self.function.name, loc),
            _ => return Ok(None),
        }))
    }

    fn expectation(&mut self, call: Use) -> Result<Expr> {
        let [value, expected] = self.typed_arguments(call, [&Type::LONG; 2])?;
        Ok(match expected.as_int() {
            Some(_) if value.is_literal() => value,
            Some(expected) => {
                Expr::new(ExprKind::Expected(Box::new(value), expected != 0), Type::LONG, call.loc)
            }
            None => value.after(vec![expected]),
        })
    }

    fn alloca(&mut self, call: Use) -> Result<Expr> {
        let bits = call.arguments.get(1).map(|bits| self.integer_constant(bits)).transpose()?;
        let align = bits
            .and_then(|bits| u32::try_from(bits / 8).ok())
            .filter(|align| align.is_power_of_two());
        let align = align.unwrap_or(1).max(ALLOCA_ALIGNMENT);
        let size = self.first_of(call, &Type::SIZE)?;
        self.keep_stack();
        Ok(Expr::primitive(Op::Alloca { align }, vec![size], Type::VOID.pointer(), call.loc))
    }

    fn va_start(&mut self, call: Use) -> Result<Expr> {
        if self.function.ty.as_ref().is_none_or(|function| !function.variadic) {
            return invalid(call.loc, "`va_start` can be used only in a function with `...`");
        }
        let list = self.va_list_operand(&call.exactly::<2>()?[0])?;
        Ok(Expr::primitive(Op::VaStart, vec![list], Type::VOID, call.loc))
    }
}

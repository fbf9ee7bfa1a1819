//! What each of OpenMP's directives becomes.

use super::directive::{Clause, Directive};
use super::section::Section;
use super::{Editor, Opening, about_variable, call, statements, unchecked};
use crate::dialect::{group_end, text_at};
use crate::error::{Result, invalid};
use forkast_ir::{Construct, Loc, Marker};
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;

/// Clauses that neither order anything that is relied on, nor change what is shared.
const IMMATERIAL: &str = "aligned simdlen nontemporal proc_bind priority untied hint copyin order \
    seq_cst relaxed";
const MODELLED: &str =
    "if num_threads schedule nowait safelen grainsize num_tasks final read write update capture";

/// The C that goes before and after a statement.
#[derive(Default)]
struct Wrapping {
    opening: String,
    closing: String,
}

impl Wrapping {
    /// Adds something inside all that is there.
    fn nest(&mut self, opening: &str, closing: &str) {
        self.opening += opening;
        self.closing.insert_str(0, closing);
    }

    fn nest_construct(&mut self, opening: Opening) {
        self.nest(&opening.text(), &call(Marker::End));
    }

    fn nest_share(&mut self) {
        self.nest(&format!("if ({}()) {{", Marker::Chosen), "}");
        self.nest_construct(Opening::of(Construct::Share));
    }
}

impl Editor<'_, '_> {
    pub(super) fn pragma(&mut self, index: usize, is_in_function: bool) -> Result<()> {
        let token = self.tokens[index];
        let Some(directive) = Directive::read(&token)? else {
            if is_in_function && token.text.split_whitespace().next() == Some("acc") {
                self.pass_over(index, "OpenACC");
            }
            return Ok(());
        };
        let statement = match (&directive.names[..], unmodelled(&directive)) {
            (["threadprivate"], _) if !is_in_function => {
                self.thread_privates.extend(directive.subject.items);
                return Ok(());
            }
            _ if !is_in_function => return Ok(()),
            (_, Some(what)) => {
                self.pass_over(index, &what);
                return Ok(());
            }
            (["threadprivate"], _) => thread_privates(&directive.subject.items),
            (["barrier"], _) => call(Marker::Barrier),
            (["taskwait"], _) => call(Marker::Wait),
            (["flush" | "taskyield"], _) => call(Marker::Flush),
            _ => return self.construct(index, &directive),
        };
        self.insert(index, statement, token.loc);
        Ok(())
    }

    /// Whether or not the pragma governs a statement, this is a prefix that keeps the syntax whole.
    fn pass_over(&mut self, index: usize, what: &str) {
        let loc = self.tokens[index].loc;
        let is_item = index == 0 || matches!(self.tokens[index - 1].text, ";" | "{" | "}");
        match statements::end_of(self.tokens, index, loc) {
            Ok(end) if !is_item => self.surround((index, end), &unchecked(what), "", loc),
            _ => self.insert(index, unchecked(what), loc),
        }
    }

    fn construct(&mut self, index: usize, directive: &Directive) -> Result<()> {
        let loc = self.tokens[index].loc;
        let mut wrapping = Wrapping::default();
        let mut end = statements::end_of(self.tokens, index, loc)?;
        let is_solo = directive.names == ["parallel"] && self.absorb_single(index + 1, end)?;
        if is_solo {
            wrapping.nest_construct(team(directive, Construct::Solo));
        } else {
            directive.names.iter().for_each(|name| nest_part(&mut wrapping, name, directive));
        }
        wrapping.opening += &thread_privates(&self.thread_privates);
        wrapping.opening.extend(directive.clauses.iter().map(clause_markers));
        let sections = Vec::from_iter(
            directive.clauses.iter().flat_map(|clause| reduced_sections(clause, directive)),
        );
        wrapping.opening.extend(sections.iter().map(Section::private_copy));
        if directive.names == ["section"] {
            end = self.end_of_section(end, loc)?;
        }
        self.surround((index, end), &wrapping.opening, &wrapping.closing, loc);
        match directive.names.last() {
            Some(&("for" | "simd" | "taskloop")) => {
                let combining: String = sections.iter().map(Section::combining).collect();
                self.mark_iterations(index + 1, levels(directive).unwrap_or(1), &combining, loc)
            }
            Some(&"sections") => self.first_section(index + 1, loc),
            _ => Ok(()),
        }
    }

    /// Drops a plain `single` or `master` that is all of the statement from `start` to `end`.
    fn absorb_single(&mut self, start: usize, end: usize) -> Result<bool> {
        let braces = self.tokens[start..].iter().take_while(|token| token.text == "{").count();
        let Some(token) = self.tokens.get(start + braces) else { return Ok(false) };
        let is_plain_single = Directive::read(token)?.is_some_and(|inner| {
            matches!(inner.names[..], ["single" | "master"])
                && inner.clauses.iter().all(|clause| clause.name == "nowait")
        });
        let is_all = is_plain_single
            && statements::end_of(self.tokens, start + braces, token.loc)? + braces == end;
        if is_all {
            self.drop_token(start + braces);
        }
        Ok(is_all)
    }

    /// It needs no pragma of its own.
    fn first_section(&mut self, brace: usize, loc: Loc) -> Result<()> {
        if text_at(self.tokens, brace) != "{" {
            return invalid(loc, "a block of sections must follow this");
        }
        let end = self.end_of_section(brace + 1, loc)?;
        if end > brace + 1 && end < group_end(self.tokens, brace) {
            let mut wrapping = Wrapping::default();
            wrapping.nest_share();
            self.surround((brace + 1, end), &wrapping.opening, &wrapping.closing, loc);
        }
        Ok(())
    }

    fn end_of_section(&self, mut index: usize, loc: Loc) -> Result<usize> {
        while let Some(token) = self.tokens.get(index).filter(|token| !token.closes()) {
            if Directive::read(token)?.is_some_and(|next| next.names == ["section"]) {
                break;
            }
            index = statements::end_of(self.tokens, index, loc)?;
        }
        Ok(index)
    }
}

/// Adds one of the constructs that a directive combines.
fn nest_part(wrapping: &mut Wrapping, name: &str, directive: &Directive) {
    let condition = directive.item("if", 0).unwrap_or("1");
    let amount = |clause, position| directive.item(clause, position).unwrap_or("0");
    let is_last_of_team = directive.names[0] == "parallel";
    if matches!(name, "for" | "sections" | "single") && !is_last_of_team && !directive.has("nowait")
    {
        wrapping.nest("", &call(Marker::Barrier));
    }
    let opening = match name {
        "parallel" => team(directive, Construct::Team),
        "single" | "section" => return wrapping.nest_share(),
        "master" | "masked" => {
            return wrapping.nest(&format!("if ({}() == 0) {{", Marker::ThreadNumber), "}");
        }
        "critical" => {
            // With the top bit set, it is no lock's address.
            let lock = FxBuildHasher.hash_one(&directive.subject.items) | 1 << 63;
            let [take, release] =
                [Marker::Lock, Marker::Unlock].map(|it| format!("{it}({lock}u);"));
            return wrapping.nest(&take, &release);
        }
        "for" => Opening {
            amount: amount("schedule", 1),
            is_static: directive.item("schedule", 0) == Some("static"),
            ..Opening::of(Construct::For)
        },
        "simd" => Opening { amount: amount("safelen", 0), ..Opening::of(Construct::Simd) },
        "taskloop" => Opening {
            condition,
            amount: match directive.has("num_tasks") || directive.has("final") {
                true => "-1",
                false => amount("grainsize", 0),
            },
            ..Opening::of(Construct::TaskLoop)
        },
        "task" => Opening { condition, amount: amount("final", 0), ..Opening::of(Construct::Task) },
        "taskgroup" => Opening::of(Construct::Group),
        "ordered" => Opening::of(Construct::Ordered),
        "atomic" if directive.has("read") => Opening::of(Construct::AtomicRead),
        "atomic" if directive.has("write") => Opening::of(Construct::AtomicWrite),
        "atomic" => Opening::of(Construct::AtomicUpdate),
        _ => Opening::of(Construct::Scope),
    };
    if matches!(name, "atomic" | "ordered") {
        wrapping.nest(&call(Marker::Flush), &call(Marker::Flush));
    }
    wrapping.nest_construct(opening);
}

fn team<'d>(directive: &'d Directive, construct: Construct) -> Opening<'d> {
    let condition = directive.item("if", 0).unwrap_or("1");
    let amount = directive.item("num_threads", 0).unwrap_or("0");
    Opening { condition, amount, ..Opening::of(construct) }
}

fn thread_privates(names: &[String]) -> String {
    names.iter().map(|name| format!("{}((long)&{name});", Marker::ThreadPrivate)).collect()
}

fn is_name(item: &str) -> bool {
    !item.contains(' ')
}

fn reduced_sections<'c>(
    clause: &'c Clause,
    directive: &Directive,
) -> impl Iterator<Item = Section<'c>> + use<'c> {
    let applies = clause.name == "reduction" && directive.names.last() == Some(&"for");
    clause.items.iter().filter(move |_| applies).filter_map(|item| Section::read(item))
}

fn sharing_marker(clause: &Clause) -> Option<Marker> {
    match clause.name {
        "private" => Some(Marker::Private),
        "firstprivate" => Some(Marker::FirstPrivate),
        "lastprivate" | "reduction" => Some(Marker::Combined),
        "shared" => Some(Marker::Shared),
        _ => None,
    }
}

fn clause_markers(clause: &Clause) -> String {
    let items = clause.items.iter();
    match (clause.name, sharing_marker(clause)) {
        (_, Some(marker)) => {
            items.filter(|it| is_name(it)).map(|name| about_variable(marker, name)).collect()
        }
        ("default", _) if clause.items == ["shared"] => call(Marker::SharedByDefault),
        ("depend", _) => {
            let is_written = u8::from(clause.modifier != "in");
            items.map(|item| format!("{}((long)&{item}, {is_written});", Marker::Depend)).collect()
        }
        _ => String::new(),
    }
}

/// How many nested loops it covers, unless that is not a plain number.
fn levels(directive: &Directive) -> Option<usize> {
    directive.item("collapse", 0).map_or(Some(1), |count| count.parse().ok().filter(|&it| it > 0))
}

/// Names the part of the directive that is not modelled, if there is one.
fn unmodelled(directive: &Directive) -> Option<String> {
    let title = directive.names.join(" ");
    let is_known = match directive.names[..] {
        ["parallel", "for"] | ["parallel", "for", "simd"] | ["parallel", "sections"] => true,
        ["for" | "taskloop", "simd"] => true,
        [name] => is_listed(
            "parallel for simd sections section single master masked task taskloop taskgroup \
             taskwait taskyield barrier critical atomic ordered flush threadprivate",
            name,
        ),
        _ => false,
    };
    if !is_known {
        return Some(format!("`omp {title}`"));
    }
    let is_modelled = |clause: &&Clause| match clause.name {
        _ if sharing_marker(clause).is_some() => {
            let names = clause.items.iter().filter(|item| is_name(item)).count();
            !clause.modifier.contains(',')
                && names + reduced_sections(clause, directive).count() == clause.items.len()
        }
        "default" => clause.items == ["shared"] || clause.items == ["none"],
        "collapse" => levels(directive).is_some(),
        "ordered" => clause.items.is_empty(),
        "depend" => {
            title == "task"
                && is_listed("in out inout", &clause.modifier)
                && clause.items.iter().all(|item| !item.contains(':'))
        }
        "nowait" => title != "taskwait",
        name => is_listed(IMMATERIAL, name) || is_listed(MODELLED, name),
    };
    let clause = directive.clauses.iter().find(|clause| !is_modelled(clause))?;
    Some(format!("this `{}` clause of `omp {title}`", clause.name))
}

fn is_listed(names: &str, name: &str) -> bool {
    names.split_whitespace().any(|listed| listed == name)
}

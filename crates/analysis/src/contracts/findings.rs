//! Whether each contract holds, as findings.

use super::breach::find_breach;
use super::{is_trusted, promised};
use crate::analysis::Session;
use crate::bounds::witness::Witness;
use crate::describe::Names;
use crate::finding::{Finding, Rule, Status};
use crate::infer::verify_contracts;
use crate::summary::{Obstacle, ObstacleKind};
use forkast_ir::{FuncId, Loc};

pub fn contract_findings(session: Session) -> Vec<Finding> {
    let functions = session.module().functions();
    let contracts = functions.filter_map(|(id, it)| Some((id, it.contract.as_ref()?.loc)));
    contracts.map(|(id, loc)| finding(session, id, loc)).collect()
}

fn finding(session: Session, id: FuncId, loc: Loc) -> Finding {
    let module = session.module();
    let new = |status, message| Finding::new(Rule::Contract, status, id, loc, message);
    if module[id].is_import() {
        let message = match is_trusted(module, id) {
            true => "the contract is trusted, because the body is not in the program",
            false => "the contract is ignored, because the function is part of the C library",
        };
        return Finding { notes: vec![(loc, String::new())], ..new(Status::Unchecked, message) };
    }
    let (cycle, body) = (session.call_graph().cycle_of(id), session.body(id));
    match verify_contracts(session, &cycle) {
        Ok(members) => {
            let summary = members.iter().find(|member| member.id == id).map(|it| it.summary());
            let names = Names { module, function: &body };
            let preconditions = names.requirements(&summary.unwrap_or_default());
            Finding { preconditions, ..new(Status::Proved, "the contract holds") }
        }
        Err(_)
            if let Some(witness) =
                promised(module, id).and_then(|it| find_breach(session, id, &it)) =>
        {
            breach(witness, loc)
        }
        Err(obstacle) => {
            let (label, missing) = describe(session, &obstacle);
            Finding {
                notes: vec![(loc, "the contract".into()), (obstacle.loc, label.into())],
                missing: vec![missing],
                ..new(Status::Unproved, "the contract is not proved, so it is not used")
            }
        }
    }
}

fn breach(witness: Witness, contract: Loc) -> Finding {
    let (access, object) = (
        crate::bounds::noun(witness.mode),
        witness.object.name.as_deref().unwrap_or("an argument"),
    );
    let message = format!("the contract leaves out a {access} of `{object}`, so it is not used");
    let notes = [(contract, "the contract".into())].into_iter().chain(witness.notes()).collect();
    let finding = Finding::new(Rule::Contract, Status::Fault, witness.function, contract, message);
    Finding { notes, example: witness.example, ..finding }
}

fn describe(session: Session, obstacle: &Obstacle) -> (&'static str, String) {
    match obstacle.kind {
        ObstacleKind::Unproved => (
            "this is not known to keep to it",
            "a region that covers it, or a `requires` clause that rules it out".into(),
        ),
        ObstacleKind::UnknownCall(callee) => {
            ("this may do anything", format!("a contract for `{}`", session.module()[callee].name))
        }
        _ => (
            "what this touches is not known",
            "code that has a summary: see `forkast explain`".into(),
        ),
    }
}

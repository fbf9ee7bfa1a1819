//! How a program that is already parallel says so in the IR.
//!
//! Such a module is only ever checked, never run. Its code is the sequential program, with calls of
//! imports that mark where constructs begin and end.

use crate::{FuncId, Function, Inst, Module, named_enum};

named_enum! {
    /// The operands are listed in parentheses. Unless noted they are `I64`.
    Marker {
        /// (the [`Construct`]'s index, whether its `if` clause holds, its amount or 0, whether
        /// its schedule is static)
        Begin "__forkast_parallel_begin",
        End "__forkast_parallel_end",
        /// Starts an iteration. The front end gives (the counter's address, its size), and the
        /// analysis is given (its value, of its own type).
        Iteration "__forkast_parallel_iteration",
        Barrier "__forkast_parallel_barrier",
        /// Waits for the children of the current task.
        Wait "__forkast_parallel_wait",
        /// Gives whether this thread is the one to run a [`Construct::Share`].
        Chosen "__forkast_parallel_chosen",
        /// (a lock's address, or a number for the name of a critical section)
        Lock "__forkast_parallel_lock",
        Unlock "__forkast_parallel_unlock",
        /// Other threads' writes may have come into view.
        Flush "__forkast_parallel_flush",
        /// (address, whether it is written), after the `Begin` of a task.
        Depend "__forkast_parallel_depend",
        /// (a variable's address, its size), after a `Begin`; as are the next three.
        Private "__forkast_parallel_private",
        FirstPrivate "__forkast_parallel_first_private",
        /// The private copies end up in the variable, as with `reduction` and `lastprivate`.
        Combined "__forkast_parallel_combined",
        Shared "__forkast_parallel_shared",
        SharedByDefault "__forkast_parallel_shared_by_default",
        /// (a global's address)
        ThreadPrivate "__forkast_parallel_thread_private",
        /// Gives the address of memory that only this thread has.
        ThreadCopy "__forkast_parallel_thread_copy",
        /// (any value): keeps a variable in memory, or a load from being dropped, so that it is seen.
        Pin "__forkast_parallel_pin",
        /// Gives any value, and touches nothing.
        Unknown "__forkast_parallel_unknown",
        ThreadNumber "__forkast_parallel_thread_number",
        ThreadCount "__forkast_parallel_thread_count",
        /// (count: `I32`)
        SetThreadCount "__forkast_parallel_set_thread_count",
        /// (the thread's number, the number of threads: both `I32`), after the `Begin` of a team.
        Member "__forkast_parallel_member",
        /// (the address of a string that names it): something that is not modelled.
        Unchecked "__forkast_parallel_unchecked",
    }
}

named_enum! {
    /// What lies between a `Begin` and its `End`.
    Construct {
        /// Every thread of a new team runs it. The amount is the number of threads.
        Team "parallel region",
        /// One thread of a new team runs it, and the others only take its tasks.
        Solo "region with one working thread",
        /// One thread of the team runs it: a `single` or a `section`.
        Share "`single` or `section`",
        /// The team's threads divide a loop. The amount is the size of a chunk.
        For "parallel loop",
        /// A loop's iterations are tasks, and it waits for them. The amount is the least that a
        /// task gets, or negative if that is not known.
        TaskLoop "task loop",
        CilkFor "`cilk_for` loop",
        /// The amount is how many iterations may run at once.
        Simd "`simd` loop",
        /// It is final if the amount is not zero.
        Task "task",
        Spawn "spawned call",
        /// It waits for all the tasks that are made within it.
        Group "task group",
        /// The body of a function that spawns. It waits for what it has spawned.
        Frame "function",
        /// It only has variables of its own.
        Scope "scope",
        /// The iterations of the loop around it run it one after the other.
        Ordered "`ordered` region",
        AtomicRead "atomic read",
        AtomicWrite "atomic write",
        AtomicUpdate "atomic update",
    }
}

impl Marker {
    /// The name of the critical section in which private copies are combined.
    pub const COMBINING: i64 = -1;

    pub fn of_function(module: &Module, id: FuncId) -> Option<Marker> {
        Marker::from_name(&module[id].name)
    }

    /// The marker that the instruction calls, if it is one.
    pub fn of(module: &Module, function: &Function, inst: Inst) -> Option<Marker> {
        Marker::of_function(module, function.callee(inst)?)
    }
}

impl Construct {
    /// The construct that a `Begin` opens.
    pub fn begun_by(function: &Function, begin: Inst) -> Option<Construct> {
        let index = function.as_int(*function[begin].args.get(1)?)?;
        Construct::ALL.get(usize::try_from(index).ok()?).copied()
    }

    pub fn is_team(self) -> bool {
        matches!(self, Construct::Team | Construct::Solo)
    }

    pub fn is_task(self) -> bool {
        matches!(self, Construct::Task | Construct::Spawn)
    }

    pub fn is_loop(self) -> bool {
        use Construct::*;
        matches!(self, For | TaskLoop | CilkFor | Simd)
    }

    pub fn is_atomic(self) -> bool {
        matches!(self, Construct::AtomicRead | Construct::AtomicWrite | Construct::AtomicUpdate)
    }

    /// Whether its code may run side by side with itself, or with what follows it.
    pub fn is_concurrent(self) -> bool {
        self == Construct::Team || self.is_task() || self.is_loop()
    }
}

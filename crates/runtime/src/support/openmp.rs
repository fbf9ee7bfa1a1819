//! OpenMP's library as it answers a program with one thread. Its pragmas are ignored.

use std::ffi::c_int;
use std::sync::LazyLock;
use std::time::Instant;

/// `name` is without `omp_`. The C calling convention lets a routine ignore its arguments.
pub fn symbol(name: &str) -> Option<*const ()> {
    Some(match name {
        "get_num_threads"
        | "get_max_threads"
        | "get_num_procs"
        | "get_thread_limit"
        | "get_team_size"
        | "get_num_teams"
        | "get_max_active_levels"
        | "is_initial_device"
        | "test_lock"
        | "test_nest_lock" => one as *const (),
        "get_thread_num"
        | "get_ancestor_thread_num"
        | "get_team_num"
        | "get_level"
        | "get_active_level"
        | "get_dynamic"
        | "get_nested"
        | "get_cancellation"
        | "get_num_devices"
        | "get_default_device"
        | "get_num_places"
        | "get_proc_bind"
        | "get_max_task_priority"
        | "in_parallel"
        | "in_final" => zero as *const (),
        "set_num_threads"
        | "set_dynamic"
        | "set_nested"
        | "set_max_active_levels"
        | "set_schedule"
        | "set_default_device"
        | "init_lock"
        | "destroy_lock"
        | "set_lock"
        | "unset_lock"
        | "init_nest_lock"
        | "destroy_nest_lock"
        | "set_nest_lock"
        | "unset_nest_lock" => zero as *const (),
        "get_wtime" => seconds as *const (),
        "get_wtick" => tick as *const (),
        _ => return None,
    })
}

extern "C" fn zero() -> c_int {
    0
}

extern "C" fn one() -> c_int {
    1
}

extern "C" fn seconds() -> f64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_secs_f64()
}

extern "C" fn tick() -> f64 {
    1e-9
}

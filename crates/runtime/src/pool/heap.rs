//! Tuning glibc's `malloc` for tasks.
//!
//! By default a thread's arena grows by one `mprotect` for each page, and hands memory back as soon
//! as 128 kB are free at its top. Both stop every other thread that takes a page fault, and the
//! second makes each task fault its temporaries in anew.

use libc::c_int;

/// Setting any of these stops glibc from raising the thresholds as it sees large blocks freed. So
/// the thresholds go to where that would have ended.
const SETTINGS: [(c_int, c_int); 3] = [
    (libc::M_TOP_PAD, 4 << 20),
    (libc::M_MMAP_THRESHOLD, 32 << 20),
    (libc::M_TRIM_THRESHOLD, 64 << 20),
];

/// Applies the settings, unless the user has tuned `malloc` through the environment.
pub fn tune_for_threads() {
    let is_tuned = std::env::vars_os().any(|(name, value)| {
        name.as_encoded_bytes().starts_with(b"MALLOC_")
            || name == "GLIBC_TUNABLES" && value.to_string_lossy().contains("glibc.malloc.")
    });
    if !is_tuned {
        for (parameter, value) in SETTINGS {
            // SAFETY: `mallopt` takes any values, at any time.
            unsafe { libc::mallopt(parameter, value) };
        }
    }
}

//! Snapshots of the passes on IR text.

mod canonical;

//! Internal to forkast: counters, profiles and probabilistic data flow.

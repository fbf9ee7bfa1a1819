//! Internal to forkast: IR to IR passes.

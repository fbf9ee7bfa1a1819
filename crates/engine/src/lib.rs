//! Compiles and runs C programs on every core: the embedding API of forkast.

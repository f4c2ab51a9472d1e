//! An error that one stage makes is judged where the next stage uses it.

//! Which symbols hold the user.
//!
//! Each form works with what is known at its stage: only a filter's output `power` in acquisition, the amplitude but no
//! phase at a burst's `edges`, and decisions with their noise in tracking (`hmm`). Before any of them, a `scan` has only the code.

pub(crate) mod edges;
pub(crate) mod hmm;
pub(crate) mod power;
pub(crate) mod scan;

//! Carrier recovery.
//!
//! The phase-locked loop (`pll`) serves tracking, since it adds no delay. A buffer has no time for a loop to settle, so it
//! gets a `feedforward` fit. A `burst` is shorter than that fit's smoothing and has a level of its own, so it takes each
//! symbol's complex gain from its neighbours. `symbol_pll` follows a phase that moves faster than a block. A frame is
//! too weak for any of them, so its estimate is `aided` by known symbols.

pub(crate) mod aided;
pub(crate) mod burst;
pub(crate) mod feedforward;
pub(crate) mod pll;
pub(crate) mod symbol_pll;

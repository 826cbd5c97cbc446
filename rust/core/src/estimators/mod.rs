//! What else a sweep gives at known coefficients.

pub mod hazard;
pub mod increments;
pub mod process;
pub mod resample;
pub mod sandwich;

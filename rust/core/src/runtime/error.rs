//! The one error type of the core.

/// Why a computation gave no result.
#[derive(Debug, thiserror::Error, PartialEq)]
pub enum Error {
    /// The arguments cannot be used; the text says why.
    #[error("{0}")]
    Invalid(String),
    /// The caller asked the computation to stop.
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

/// Fails with `reason` unless `condition` holds.
pub fn ensure(condition: bool, reason: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Invalid(reason.to_owned())) }
}

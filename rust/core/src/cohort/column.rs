//! The covariates on their way into a cohort, and out of it.

use std::borrow::Cow;

#[derive(Clone)]
pub enum Column<'a> {
    Numbers(Cow<'a, [f64]>),
    /// A factor's `count` neighbouring model columns. Code k puts a 1 in the k-th of them, and
    /// code 0, the reference level, in none.
    Indicators {
        codes: Cow<'a, [u16]>,
        count: usize,
    },
}

impl<'a> From<&'a [f64]> for Column<'a> {
    fn from(values: &'a [f64]) -> Self {
        Self::Numbers(values.into())
    }
}

impl Column<'_> {
    pub fn rows(&self) -> usize {
        match self {
            Self::Numbers(values) => values.len(),
            Self::Indicators { codes, .. } => codes.len(),
        }
    }

    /// The number of model columns that it stands for.
    pub fn width(&self) -> usize {
        match self {
            Self::Numbers(_) => 1,
            Self::Indicators { count, .. } => *count,
        }
    }

    pub fn is_valid(&self) -> bool {
        let Self::Indicators { codes, count } = self else { return true };
        *count > 0 && codes.iter().copied().max().is_none_or(|last| usize::from(last) <= *count)
    }

    /// Its model columns, written out.
    pub fn expanded(&self) -> Vec<Cow<'_, [f64]>> {
        match self {
            Self::Numbers(values) => vec![Cow::Borrowed(values)],
            Self::Indicators { codes, count } => {
                let indicator = |level| codes.iter().map(move |&code| f64::from(code == level));
                (1..=*count as u16).map(|level| indicator(level).collect()).collect()
            }
        }
    }
}

//! A value of the profile, with what is known of its error.

/// A crude bound is at least this: a few for each of a short side's events.
const CRUDE: f64 = 10.0;

#[derive(Clone, Copy)]
pub struct Estimate {
    pub value: f64,
    /// A bound on the error of `value`; 0 once that is within rounding.
    pub error: f32,
    /// Roughly the relative error of the standard errors that the candidate is given.
    pub fit_error: f32,
}

impl Estimate {
    pub const UNKNOWN: Self =
        Self { value: f64::MIN, error: f32::INFINITY, fit_error: f32::INFINITY };

    /// An estimate that overflowed on the way counts as unknown.
    #[inline(always)]
    pub fn new(value: f64, error: f64, fit_error: f64) -> Self {
        if value.is_finite() && error >= 0.0 {
            Self { value, error: error as f32, fit_error: fit_error as f32 }
        } else {
            Self::UNKNOWN
        }
    }

    /// Takes from `new` what is better in it, and says whether its fit is to be kept.
    ///
    /// The best value and the best fit may come from different anchors, until the value is exact.
    #[inline(always)]
    pub fn improve(&mut self, new: Self) -> bool {
        let exact = self.error == 0.0 || new.error == 0.0;
        let better = (new.error, new.fit_error) <= (self.error, self.fit_error);
        let sharper = if exact { better } else { new.fit_error <= self.fit_error };
        if better {
            (self.value, self.error) = (new.value, new.error);
        }
        if sharper {
            self.fit_error = new.fit_error;
        }
        sharper
    }

    /// Whether the value means something. A crude bound comes with a `fit_error` of 1 or more.
    #[inline(always)]
    pub fn is_bounded(self) -> bool {
        self.error.is_finite() && (self.fit_error < 1.0 || f64::from(self.error) < CRUDE)
    }

    pub fn upper(self) -> f64 {
        self.value + f64::from(self.error)
    }
}

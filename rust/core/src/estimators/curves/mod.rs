//! Subjects followed through the jumps of one or two baseline hazards, with the slopes of the
//! result.
//!
//! The jumps come in *bins*, each of one event time or of many. A subject's hazards h₁ and h₂ in a
//! bin lower its survival S by the factor exp(−h₁ − h₂), and the causes share that fall as h₁ to
//! h₂. Its *risk* is what the first cause has taken.

pub mod bins;
mod features;
mod path;
mod subject;

use crate::kernels::dispatch;
use crate::layout::Timed;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};
use subject::Following;

/// About a millisecond of subjects × bins. A mean has at most so many tasks, as each holds its
/// slopes.
const CELLS_PER_TASK: usize = 1 << 18;
const MOST_TASKS: usize = 16;

/// One hazard: its model, the subjects' standardized `rows` for that, and its bins.
pub struct Cause<'a> {
    pub model: Timed<'a>,
    pub theta: &'a [f64],
    pub rows: &'a [f64],
    /// The log of the sum of a bin's jumps, and their mean time.
    pub log_sizes: &'a [f64],
    pub times: &'a [f64],
    /// With u the share of a bin's jumps that has passed, over the first cause's jumps: the mean of
    /// u less a half, and the covariance of u with time. They correct for having merged the jumps.
    pub leads: &'a [f64],
    pub covariances: &'a [f64],
}

/// Each subject has `count` times of exposure, ascending, each with the column of its curve.
/// It is exposed once the time since one exceeds `onset`.
pub struct Exposures<'a> {
    pub count: usize,
    pub times: &'a [f64],
    pub columns: &'a [u32],
    pub curves: usize,
    pub onset: f64,
}

pub struct Request<'a> {
    pub causes: &'a [Cause<'a>],
    pub exposures: Exposures<'a>,
    pub subjects: usize,
    /// A row for all subjects, or one for each: the bin at which they start, and those before which
    /// each result is taken, ascending.
    pub marks: &'a [u32],
    /// The times of the results.
    pub times: &'a [f64],
    /// Whether the one measure is the first cause's cumulative hazard. Otherwise they are the risk
    /// and the area under it.
    pub hazard: bool,
    /// Whether to sum over the subjects.
    pub summed: bool,
    pub with_slopes: bool,
}

/// By subject, time and measure: the value; and for each cause its slopes in the bins' log sizes,
/// and its gradient in the parameters.
pub struct Followed {
    pub values: Vec<f64>,
    pub slopes: Vec<Vec<f64>>,
    pub gradients: Vec<Vec<f64>>,
}

pub fn follow(request: &Request, control: &Control) -> Result<Followed> {
    request.check()?;
    let (count, bins) = (request.subjects, request.bins());
    let size = (CELLS_PER_TASK / bins.max(1))
        .max(if request.summed { count.div_ceil(MOST_TASKS) } else { 1 })
        .max(1);
    let tasks = (0..count).step_by(size).map(|first| first..count.min(first + size)).collect();
    let parts =
        control.map(tasks, |subjects| dispatch(Following { request, subjects, control }, 1))?;
    let mut all = request.zeros(usize::from(request.summed));
    for part in parts {
        let join = |sums: &mut Vec<f64>, own: Vec<f64>| match request.summed {
            true => sums.iter_mut().zip(own).for_each(|(sum, x)| *sum += x),
            false => sums.extend(own),
        };
        join(&mut all.values, part.values);
        all.slopes
            .iter_mut()
            .chain(&mut all.gradients)
            .zip(part.slopes.into_iter().chain(part.gradients))
            .for_each(|(sums, own)| join(sums, own));
    }
    Ok(all)
}

impl Exposures<'_> {
    #[inline(always)]
    fn of(&self, subject: usize) -> (&[f64], &[u32]) {
        let own = subject * self.count..(subject + 1) * self.count;
        (&self.times[own.clone()], &self.columns[own])
    }
}

impl Request<'_> {
    pub fn bins(&self) -> usize {
        self.causes[0].times.len()
    }

    pub fn measures(&self) -> usize {
        if self.hazard { 1 } else { 2 }
    }

    /// Those of one subject.
    fn results(&self) -> usize {
        self.times.len() * self.measures()
    }

    #[inline(always)]
    fn marks_of(&self, subject: usize) -> &[u32] {
        let each = self.times.len() + 1;
        &self.marks[if self.marks.len() > each { subject * each } else { 0 }..][..each]
    }

    /// What a path's `direct` and `delayed` count in the slopes of a result.
    #[inline(always)]
    fn factors(&self, result: usize) -> [f64; 2] {
        if self.hazard || result.is_multiple_of(2) {
            [1.0, 0.0]
        } else {
            [self.times[result / 2], -1.0]
        }
    }

    fn check(&self) -> Result<()> {
        ensure((1..=2).contains(&self.causes.len()), "One or two causes are needed.")?;
        for cause in self.causes {
            let whole = [cause.log_sizes, cause.times, cause.leads, cause.covariances]
                .iter()
                .all(|own| own.len() == self.bins());
            ensure(
                whole && cause.rows.len() == self.subjects * cause.model.layout.width(),
                "The causes do not fit the subjects.",
            )?;
            cause.model.layout.check(cause.theta, cause.model.layout.width())?;
        }
        let (each, Exposures { count, times, columns, curves, .. }) =
            (self.times.len() + 1, &self.exposures);
        let ascend = |marks: &[u32]| marks.is_sorted() && marks[each - 1] as usize <= self.bins();
        ensure(
            [each, each * self.subjects].contains(&self.marks.len())
                && self.marks.chunks(each).all(ascend),
            "The marks do not fit the bins.",
        )?;
        let known = columns.iter().all(|&column| (column as usize) < *curves)
            && self.causes.iter().all(|cause| *curves <= cause.model.layout.width());
        ensure(
            known && times.len() == count * self.subjects && columns.len() == times.len(),
            "The exposures do not fit the subjects.",
        )
    }

    fn zeros(&self, subjects: usize) -> Followed {
        let count = subjects * self.results();
        let causes = || self.causes.iter().filter(|_| self.with_slopes);
        Followed {
            values: vec![0.0; count],
            slopes: causes().map(|_| vec![0.0; count * self.bins()]).collect(),
            gradients: causes().map(|cause| vec![0.0; count * cause.theta.len()]).collect(),
        }
    }
}

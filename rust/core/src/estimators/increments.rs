//! The score and information of the varying terms, one event time at a time.

use crate::cohort::Cohort;
use crate::layout::Span;
use crate::risk::step::{Step, Visitor};
use crate::risk::sweep;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};

/// A row for each event time: each varying term's score, then the information between the first
/// varying term and each of the first `columns` columns.
pub fn increments(
    cohort: &Cohort,
    coefficients: &[f64],
    columns: usize,
    control: &Control,
) -> Result<Vec<f64>> {
    ensure(columns <= cohort.width(), "There are not so many columns.")?;
    let span = Span { coefficients: coefficients.to_vec(), times: 0..cohort.times.len() };
    let visitor = |_, _| Collector { columns, times: Vec::new(), values: Vec::new() };
    let each = cohort.varying + columns;
    let mut all = vec![0.0; cohort.times.len() * each];
    for part in sweep(cohort, &[span], visitor, control)?.into_iter().flatten() {
        for (&time, values) in part.times.iter().zip(part.values.chunks(each)) {
            all[time as usize * each..].iter_mut().zip(values).for_each(|(sum, v)| *sum += v);
        }
    }
    Ok(all)
}

struct Collector {
    columns: usize,
    times: Vec<u32>,
    values: Vec<f64>,
}

impl Visitor for Collector {
    fn visit(&mut self, step: &Step) {
        let stages = step.stages();
        self.times.push(step.group.time);
        let score = |j| step.observed(j) - step.expected(&stages, j);
        self.values.extend((0..step.cohort.varying).map(score));
        self.values.extend((0..self.columns).map(|j| step.information(&stages, 0, j)));
    }
}

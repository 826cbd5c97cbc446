//! The risk-set sweep. The likelihood, the score process, the residuals and the baseline hazard
//! are visitors of it, so ties, entry times, strata and weights are written once.

pub(crate) mod batch;
mod carry;
pub(crate) mod moments;
pub(crate) mod sparse;
pub(crate) mod step;
pub(crate) mod tables;
#[cfg(test)]
mod tests;
mod tiers;
pub(crate) mod ties;
mod walk;

use std::ops::Range;

use crate::cohort::Cohort;
use crate::cohort::order::Part;
use crate::kernels::dispatch;
use crate::layout::Span;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};
use carry::Carry;
use moments::Moments;
use step::Visitor;
use walk::Walk;

/// Sweeps each span, and returns for each its visitors in sweep order.
///
/// `visitor` is given a span's index and the event times that one part may visit.
pub(crate) fn sweep<V: Visitor>(
    cohort: &Cohort,
    spans: &[Span],
    visitor: impl Fn(usize, Range<usize>) -> V + Sync,
    control: &Control,
) -> Result<Vec<Vec<V>>> {
    let parts = &cohort.order.parts;
    let mut tasks = Vec::new();
    for (s, span) in spans.iter().enumerate() {
        ensure(span.coefficients.len() == cohort.width(), "One coefficient a column is needed.")?;
        ensure(span.times.end <= cohort.times.len(), "A span ends after the last event.")?;
        let active = |&p: &usize| !times_of(cohort, &parts[p], span).is_empty();
        tasks.extend((0..parts.len()).filter(active).map(|p| (s, p)));
    }
    let carried = carry(cohort, spans, &tasks, control)?;
    let done = control.map(tasks.iter().zip(carried).collect(), |(&(s, p), carried)| {
        let (span, part) = (&spans[s], &parts[p]);
        let mut own = visitor(s, times_of(cohort, part, span));
        dispatch(Walk::new(cohort, span, part, carried, &mut own, control), cohort.width())?;
        Ok(own)
    })?;
    let mut visitors: Vec<Vec<V>> = spans.iter().map(|_| Vec::new()).collect();
    for (&(s, _), visitor) in tasks.iter().zip(done) {
        visitors[s].push(visitor);
    }
    Ok(visitors)
}

/// A range that holds the event times of `part` within `span`.
fn times_of(cohort: &Cohort, part: &Part, span: &Span) -> Range<usize> {
    if part.strata.len() > 1 {
        return span.times.clone();
    }
    let time = |group: usize| cohort.order.groups[group].time as usize;
    time(part.groups.end - 1).max(span.times.start)..span.times.end.min(time(part.groups.start) + 1)
}

/// For each (span, part), the sums over rows of earlier parts that are at risk where it starts.
fn carry(
    cohort: &Cohort,
    spans: &[Span],
    tasks: &[(usize, usize)],
    control: &Control,
) -> Result<Vec<Moments>> {
    let parts = &cohort.order.parts;
    let mut donors = Vec::new();
    for run in tasks.chunk_by(|a, b| a.0 == b.0 && parts[a.1].strata == parts[b.1].strata) {
        let (s, last) = run[run.len() - 1];
        let siblings = (0..last).filter(|&p| parts[p].strata == parts[last].strata);
        donors.extend(siblings.map(|p| (s, p, last)));
    }
    let gifts = control.map(donors.clone(), |(s, p, last)| {
        let (span, part, later) = (&spans[s], &parts[p], &parts[p + 1..=last]);
        Carry { cohort, span, part, later, control }.run()
    })?;
    let received = |&(span, part): &(usize, usize)| {
        let mut sums = Moments::new(cohort.width());
        for (&(s, p, last), gift) in donors.iter().zip(&gifts) {
            if s == span && p < part && part <= last {
                sums.merge(&gift[part - p - 1], 1.0);
            }
        }
        sums
    };
    Ok(tasks.iter().map(received).collect())
}

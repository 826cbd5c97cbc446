//! The log-likelihood, score and information, summed over bins of event times.

mod bins;
mod events;
mod likelihood;
mod sparse;
mod waiting;

use std::ops::Range;

pub use bins::{Bins, Sums};

use crate::cohort::Cohort;
use crate::layout::{Layout, Span};
use crate::risk::sweep;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};
use crate::runtime::memory;
use likelihood::LikelihoodSums;

/// What to sum: bin b holds the event times `edges[b]..edges[b + 1]`.
pub struct Request {
    pub coefficients: Vec<f64>,
    pub edges: Vec<usize>,
    pub detail: Detail,
}

/// Times at which the log-likelihood and some columns' scores are also wanted singly.
#[derive(Default)]
pub struct Detail {
    pub times: Range<usize>,
    pub columns: Range<usize>,
}

impl Request {
    /// Asks for the bins alone.
    pub fn binned(coefficients: Vec<f64>, edges: Vec<usize>) -> Self {
        Self { coefficients, edges, detail: Detail::default() }
    }
}

/// Answers all requests in one sweep.
pub fn sum(cohort: &Cohort, requests: &[Request], control: &Control) -> Result<Vec<Bins>> {
    let mut spans = Vec::new();
    for Request { coefficients, edges, .. } in requests {
        ensure(edges.len() > 1 && edges.is_sorted(), "Bin edges must ascend.")?;
        let times = edges[0]..edges[edges.len() - 1];
        spans.push(Span { coefficients: coefficients.clone(), times });
    }
    let visitor = |r: usize, times| LikelihoodSums::new(cohort, &requests[r], times);
    let parts = sweep(cohort, &spans, visitor, control)?;
    let tasks = requests.iter().zip(parts).collect();
    control.map(tasks, |(request, parts)| Ok(merge(cohort, request, parts)))
}

fn merge(cohort: &Cohort, request: &Request, parts: Vec<LikelihoodSums>) -> Bins {
    let mut all = Bins::new(cohort, request.edges.len() - 1);
    let each = 1 + request.detail.columns.len();
    all.detail = memory::zeros(request.detail.times.len() * each);
    for part in parts {
        all.absorb(&part.bins, part.first_bin);
        for (&time, values) in part.times.iter().zip(part.bins.detail.chunks_exact(each)) {
            let sums = &mut all.detail[(time as usize - request.detail.times.start) * each..];
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
        }
    }
    all
}

/// The sums of the bins between `edges`, each event time under the coefficients of its span. The
/// spans follow each other, and the detail of their times is for these `columns`, if there are any.
pub fn sum_over(
    cohort: &Cohort,
    spans: Vec<Span>,
    edges: &[usize],
    columns: Range<usize>,
    control: &Control,
) -> Result<Bins> {
    let request = |Span { coefficients, times }| {
        let clamped = edges.iter().map(|&edge| edge.clamp(times.start, times.end)).collect();
        let times = if columns.is_empty() { 0..0 } else { times };
        let detail = Detail { times, columns: columns.clone() };
        Request { detail, ..Request::binned(coefficients, clamped) }
    };
    let requests: Vec<Request> = spans.into_iter().map(request).collect();
    let mut parts = sum(cohort, &requests, control)?;
    let mut all = Bins::new(cohort, edges.len().saturating_sub(1));
    parts.iter().for_each(|bins| all.absorb(bins, 0));
    all.detail = join_details(&mut parts);
    Ok(all)
}

/// Takes the details of consecutive `parts`, end to end.
pub fn join_details(parts: &mut [Bins]) -> Vec<f64> {
    let mut details = parts.iter_mut().map(|bins| std::mem::take(&mut bins.detail));
    let mut joined = details.next().unwrap_or_default();
    details.for_each(|detail| joined.extend(detail));
    joined
}

/// The columns' information in each of the bins between `edges`: a whole matrix for each.
pub fn information(
    cohort: &Cohort,
    layout: &Layout,
    theta: &[f64],
    edges: &[usize],
    control: &Control,
) -> Result<Vec<f64>> {
    let (count, p) = (edges.len().saturating_sub(1), cohort.width());
    layout.check(theta, p)?;
    ensure(layout.is_stepwise(), "Only steps have running sums.")?;
    let bins = sum_over(cohort, layout.spans(theta), edges, 0..0, control)?;
    let cell = |at: usize| bins.bin(at / p / p).information(at / p % p, at % p);
    Ok((0..count * p * p).map(cell).collect())
}

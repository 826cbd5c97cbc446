//! Subjects along the bins. Neighbours with the same marks and exposures go together, one to a lane.

use std::ops::Range;

use super::path::Path;
use super::{CELLS_PER_TASK, Followed, Request, features};
use crate::kernels::Kernel;
use crate::kernels::elementary::exp;
use crate::kernels::lanes::{LANES, Lane, Shape, elements, elements_mut, total};
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// Survival is below rounding after so much hazard.
const FATAL: f64 = 40.0;

pub struct Following<'a> {
    pub request: &'a Request<'a>,
    pub subjects: Range<usize>,
    pub control: &'a Control<'a>,
}

impl Kernel for Following<'_> {
    const HOT: bool = false;
    type Output = Result<Followed>;

    #[inline(always)]
    fn run<S: Shape>(self, _: S) -> Self::Output {
        let Self { request, subjects, control } = self;
        let size = request.results();
        let mut found = request.zeros(if request.summed { 1 } else { subjects.len() });
        let mut paths: Vec<Path> = request.causes.iter().map(|c| Path::new(request, c)).collect();
        let (mut values, mut falls) = (vec![Lane::default(); size], Falls::new(request.bins()));
        let (mut first, mut exposed, mut cells) = (subjects.start, None, 0);
        while first < subjects.end {
            let (marks, own) = (request.marks_of(first), request.exposures.of(first));
            let alike = |&i: &usize| request.marks_of(i) == marks && request.exposures.of(i) == own;
            let others = (first + 1..subjects.end.min(first + LANES)).take_while(alike).count();
            let (batch, bins) = (first..first + 1 + others, span(marks));
            cells += (bins.len() + 1) * marks.len();
            if cells > CELLS_PER_TASK {
                cells = 0;
                control.check()?;
            }
            for (path, cause) in paths.iter_mut().zip(request.causes) {
                if exposed != Some((own, marks)) {
                    path.exposed =
                        features::exposed(cause, own, request.exposures.onset, bins.clone());
                }
                path.set_hazards::<S>(batch.clone(), bins.clone());
            }
            match &mut paths[..] {
                [path, ..] if request.hazard => cumulate(path, marks, &mut values),
                [path, rival] => {
                    survive::<S>(request, path, Some(rival), marks, &mut falls, &mut values)
                }
                paths => survive::<S>(request, &mut paths[0], None, marks, &mut falls, &mut values),
            }
            let last = batch.end == subjects.end;
            let place = (!request.summed).then_some(first - subjects.start);
            record::<S>(
                request,
                &mut paths,
                (marks, &values),
                (place, batch.len(), last),
                &mut found,
            );
            (first, exposed) = (batch.end, Some((own, marks)));
        }
        Ok(found)
    }
}

fn span(marks: &[u32]) -> Range<usize> {
    marks[0] as usize..marks[marks.len() - 1] as usize
}

/// Adds the results of `count` subjects to `found`: from a `place` on, or else to one sum, whose
/// gradients wait for the `last` subjects.
#[inline(always)]
fn record<S: Shape>(
    request: &Request,
    paths: &mut [Path],
    (marks, values): (&[u32], &[Lane]),
    (place, count, last): (Option<usize>, usize, bool),
    found: &mut Followed,
) {
    let size = values.len();
    for k in 0..if place.is_some() { count } else { 1 } {
        let (at, mut chosen) = (place.map_or(0, |place| (place + k) * size), Lane([1.0; LANES]));
        if place.is_some() {
            chosen = Lane(std::array::from_fn(|lane| f64::from(lane == k)));
        }
        for (sum, &value) in found.values[at..].iter_mut().zip(values) {
            *sum += total(&S::product(value, chosen, Lane::default()).0);
        }
        for (path, slopes) in paths.iter_mut().zip(&mut found.slopes) {
            path.add_slopes::<S>(
                request,
                marks,
                (values, chosen),
                &mut slopes[at * request.bins()..],
            );
        }
    }
    for ((path, gradients), cause) in paths.iter_mut().zip(&mut found.gradients).zip(request.causes)
    {
        path.add_gradients::<S>(request, marks, values);
        for lane in 0..if place.is_some() { count } else { LANES * usize::from(last) } {
            let at = place.map_or(0, |place| (place + lane) * size * cause.theta.len());
            path.take_gradients(lane, &mut gradients[at..]);
        }
    }
}

#[inline(always)]
fn cumulate(path: &mut Path, marks: &[u32], values: &mut [Lane]) {
    let mut sum = Lane::default();
    for (ends, value) in marks.windows(2).zip(values) {
        for j in span(ends) {
            path.direct[j] = std::mem::take(&mut path.hazards[j]);
            sum.add(path.direct[j]);
        }
        *value = sum;
    }
}

/// With h the sum of the causes' hazards in a bin: φ(h) = (1 − exp(−h)) / h, and its derivative.
struct Falls {
    shares: Vec<Lane>,
    slopes: Vec<Lane>,
}

impl Falls {
    fn new(bins: usize) -> Self {
        Self { shares: vec![Lane::default(); bins], slopes: vec![Lane::default(); bins] }
    }

    #[inline(always)]
    fn set<S: Shape>(&mut self, path: &Path, rival: Option<&Path>, bins: Range<usize>) {
        let shares = elements_mut(&mut self.shares[bins.clone()]);
        shares.copy_from_slice(elements(&path.hazards[bins.clone()]));
        if let Some(rival) = rival {
            for (sum, hazard) in shares.iter_mut().zip(elements(&rival.hazards[bins.clone()])) {
                *sum += hazard;
            }
        }
        for (share, slope) in shares.iter_mut().zip(elements_mut(&mut self.slopes[bins])) {
            // Below this the quotients would lose more digits than the series.
            let (h, small) = (*share, *share < 2e-3);
            let (left, inverse) = (exp::<S>(-h), h.max(1e-3).recip());
            let series = 1.0 - h * (0.5 - h * (1.0 / 6.0 - h * (1.0 / 24.0)));
            *share = if small { series } else { (1.0 - left) * inverse };
            *slope = if small { h * (1.0 / 3.0) - 0.5 } else { (left - *share) * inverse };
        }
    }
}

#[inline(always)]
fn survive<S: Shape>(
    request: &Request,
    path: &mut Path,
    mut rival: Option<&mut Path>,
    marks: &[u32],
    falls: &mut Falls,
    values: &mut [Lane],
) {
    let (first, last) = (&request.causes[0], &request.causes[request.causes.len() - 1]);
    falls.set::<S>(path, rival.as_deref(), span(marks));
    // `moment` is Σ what the first cause took × when.
    let (mut alive, mut risk, mut moment) = ([1.0; LANES], [0.0; LANES], [0.0; LANES]);
    for (k, ends) in marks.windows(2).enumerate() {
        for j in span(ends) {
            let hazards =
                [path.hazards[j], rival.as_ref().map_or(Lane::default(), |r| r.hazards[j])];
            let (Lane(share), Lane(slope)) = (falls.shares[j], falls.slopes[j]);
            let (lead, time) = (last.leads[j], first.times[j]);
            let covariances = [first.covariances[j], last.covariances[j]];
            // For each cause: its hazards, `direct` and `delayed`.
            let mut found = [[Lane::default(); 3]; 2];
            for l in 0..LANES {
                let (own, other) = (hazards[0].0[l], hazards[1].0[l]);
                let (small, lesser) = (at_most(own, 1.0), at_most(other, 1.0));
                let taken = alive[l] * share[l] * own * (1.0 - lesser * lead);
                let when = time - small * covariances[0] - lesser * covariances[1];
                (risk[l], moment[l]) = (risk[l] + taken, S::fma(taken, when, moment[l]));
                // A huge hazard has no slope left but rounding error.
                let counts =
                    if own + other < FATAL { at_most(alive[l], 1e-17) * 1e17 } else { 0.0 };
                let direct = [alive[l] * (share[l] + own * slope[l]), alive[l] * own * slope[l]];
                for c in 0..2 {
                    let hazard = hazards[c].0[l] * counts;
                    found[c][0].0[l] = hazard;
                    found[c][1].0[l] = hazard * (direct[c] + risk[l]);
                    found[c][2].0[l] = hazard * S::fma(direct[c], when, moment[l]);
                }
                alive[l] *= 1.0 - at_most(share[l] * (own + other), 1.0);
            }
            [path.hazards[j], path.direct[j], path.delayed[j]] = found[0];
            if let Some(rival) = &mut rival {
                [rival.hazards[j], rival.direct[j], rival.delayed[j]] = found[1];
            }
        }
        values[2 * k] = Lane(risk);
        values[2 * k + 1] = S::axpy(request.times[k], Lane(risk), Lane(moment).scaled(-1.0));
    }
}

/// One vector instruction, unlike `min`, which must look out for NaN.
#[inline(always)]
fn at_most(value: f64, limit: f64) -> f64 {
    if value < limit { value } else { limit }
}

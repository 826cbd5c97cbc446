//! One subject after another, along the bins.

use std::ops::Range;

use super::{CELLS_PER_TASK, Cause, Followed, Request};
use crate::kernels::Kernel;
use crate::kernels::elementary::exp;
use crate::kernels::lanes::Shape;
use crate::kernels::linear::dot;
use crate::layout::Timed;
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// Survival is below rounding after so much hazard, and a sum of hazards up to exp(this) is finite.
const FATAL: f64 = 40.0;
const LARGEST_EXPONENT: f64 = 600.0;

/// One function's values over the `bins` where it is not 0, and the columns and parameters that it
/// serves.
struct Feature {
    bins: Range<usize>,
    values: Vec<f64>,
    links: Vec<(usize, usize)>,
}

/// One cause, along one subject's way. In each bin a result's slope is `direct` less `hazards` ×
/// the result; for the area, `direct` counts with the time and `delayed` is taken off.
struct Path {
    shared: Vec<Feature>,
    exposed: Vec<Feature>,
    hazards: Vec<f64>,
    direct: Vec<f64>,
    delayed: Vec<f64>,
}

/// The features of a block's `columns` in the bins that have a time on its clock.
fn features(
    model: &Timed,
    block: usize,
    columns: Range<usize>,
    times: impl Iterator<Item = (usize, f64)>,
) -> Vec<Feature> {
    let links = |function: usize| {
        columns
            .clone()
            .map(|column| (column, model.layout.parameter(block, function, column)))
            .collect()
    };
    let count = model.layout.blocks()[block].functions();
    let mut found: Vec<_> = (0..count)
        .map(|function| Feature { bins: 0..0, values: Vec::new(), links: links(function) })
        .collect();
    for (bin, time) in times {
        for (function, value) in model.functions[block].at(time) {
            let own = &mut found[function];
            own.bins = if own.values.is_empty() { bin } else { own.bins.start }..bin + 1;
            own.values.resize(own.bins.len() - 1, 0.0);
            own.values.push(value);
        }
    }
    found.retain(|own| !own.values.is_empty() && !own.links.is_empty());
    found
}

impl Path {
    fn new(cause: &Cause, curves: usize) -> Self {
        let blocks = cause
            .model
            .layout
            .blocks()
            .iter()
            .enumerate()
            .filter(|(_, block)| block.columns.start >= curves);
        let shared = blocks.flat_map(|(b, block)| {
            features(
                &cause.model,
                b,
                block.columns.clone(),
                cause.times.iter().copied().enumerate(),
            )
        });
        let zeros = || vec![0.0; cause.times.len()];
        Self {
            shared: shared.collect(),
            exposed: Vec::new(),
            hazards: zeros(),
            direct: zeros(),
            delayed: zeros(),
        }
    }

    fn expose(&mut self, cause: &Cause, times: &[f64], columns: &[u32], onset: f64) {
        self.exposed.clear();
        for (k, (exposure, &column)) in times.iter().zip(columns).enumerate() {
            let since = cause.times.iter().map(|time| time - exposure).enumerate();
            let latest = |&(bin, since): &(usize, f64)| {
                since > onset && times[k + 1..].iter().all(|next| cause.times[bin] - next <= onset)
            };
            let (column, block) = (column as usize, cause.model.layout.block_of(column as usize));
            self.exposed.extend(features(
                &cause.model,
                block,
                column..column + 1,
                since.filter(latest),
            ));
        }
    }

    #[inline(always)]
    fn set_hazards<S: Shape>(&mut self, cause: &Cause, row: &[f64], bins: Range<usize>) {
        self.hazards[bins.clone()].copy_from_slice(&cause.log_sizes[bins.clone()]);
        for feature in self.shared.iter().chain(&self.exposed) {
            let factor: f64 = feature
                .links
                .iter()
                .map(|&(column, parameter)| row[column] * cause.theta[parameter])
                .sum();
            let (own, values) = feature.within(&bins);
            for (sum, value) in self.hazards[own].iter_mut().zip(values) {
                *sum = S::fma(factor, *value, *sum);
            }
        }
        for hazard in &mut self.hazards[bins] {
            *hazard =
                exp::<S>(hazard.min(LARGEST_EXPONENT)) * f64::from(*hazard > -LARGEST_EXPONENT);
        }
    }
}

impl Feature {
    #[inline(always)]
    fn within(&self, bins: &Range<usize>) -> (Range<usize>, &[f64]) {
        let start = bins.start.clamp(self.bins.start, self.bins.end);
        let own = start..bins.end.clamp(start, self.bins.end);
        (own.clone(), &self.values[own.start - self.bins.start..own.end - self.bins.start])
    }
}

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
        let Request { causes, exposures, times, .. } = request;
        let (size, each) = (times.len() * request.measures(), times.len() + 1);
        let mut found = request.zeros(if request.summed { 1 } else { subjects.len() });
        let mut paths: Vec<Path> =
            causes.iter().map(|cause| Path::new(cause, exposures.curves)).collect();
        let (mut values, mut falls, mut exposed) =
            (vec![0.0; size], vec![[0.0; 2]; request.bins()], None);
        for subject in subjects.clone() {
            if subject % (CELLS_PER_TASK / (request.bins() * each).max(1)).max(1) == 0 {
                control.check()?;
            }
            let marks = &request.marks
                [if request.marks.len() > each { subject * each } else { 0 }..][..each];
            let own = subject * exposures.count..(subject + 1) * exposures.count;
            let own = (&exposures.times[own.clone()], &exposures.columns[own]);
            let row = |c: usize| &causes[c].rows[subject * causes[c].model.layout.width()..];
            for (c, path) in paths.iter_mut().enumerate() {
                if exposed != Some(own) {
                    path.expose(&causes[c], own.0, own.1, exposures.onset);
                }
                path.set_hazards::<S>(
                    &causes[c],
                    row(c),
                    marks[0] as usize..marks[each - 1] as usize,
                );
            }
            exposed = Some(own);
            match request.hazard {
                true => cumulate(&mut paths[0], marks, &mut values),
                false => survive::<S>(request, &mut paths, marks, &mut falls, &mut values),
            }
            let first = if request.summed { 0 } else { (subject - subjects.start) * size };
            for (sum, value) in found.values[first..].iter_mut().zip(&values) {
                *sum += value;
            }
            for (c, (slopes, gradients)) in
                found.slopes.iter_mut().zip(&mut found.gradients).enumerate()
            {
                let (slopes, gradients) = (
                    &mut slopes[first * request.bins()..],
                    &mut gradients[first * causes[c].theta.len()..],
                );
                differentiate::<S>(
                    request,
                    (&paths[c], row(c), causes[c].theta.len()),
                    marks,
                    &values,
                    slopes,
                    gradients,
                );
            }
        }
        Ok(found)
    }
}

#[inline(always)]
fn cumulate(path: &mut Path, marks: &[u32], values: &mut [f64]) {
    let mut sum = 0.0;
    for (ends, value) in marks.windows(2).zip(values) {
        let bins = ends[0] as usize..ends[1] as usize;
        sum += path.hazards[bins.clone()].iter().sum::<f64>();
        *value = sum;
        path.direct[bins.clone()].copy_from_slice(&path.hazards[bins.clone()]);
        path.hazards[bins].fill(0.0);
    }
}

/// `falls` is room for φ(h) = (1 − exp(−h)) / h and its derivative in each bin.
#[inline(always)]
fn survive<S: Shape>(
    request: &Request,
    paths: &mut [Path],
    marks: &[u32],
    falls: &mut [[f64; 2]],
    values: &mut [f64],
) {
    let (bins, first, last) = (
        marks[0] as usize..marks[marks.len() - 1] as usize,
        &request.causes[0],
        &request.causes[paths.len() - 1],
    );
    let (path, mut other) = paths
        .split_first_mut()
        .map(|(path, rest)| (path, rest.first_mut()))
        .expect("there is a cause");
    for (fall, j) in falls[bins.clone()].iter_mut().zip(bins.clone()) {
        fall[0] = path.hazards[j] + other.as_ref().map_or(0.0, |other| other.hazards[j]);
    }
    for fall in &mut falls[bins] {
        // Below this the quotients would lose more digits than the series.
        let (h, small) = (fall[0], fall[0] < 2e-3);
        let (left, inverse) = (exp::<S>(-h), h.max(1e-3).recip());
        let share = if small {
            1.0 - h * (0.5 - h * (1.0 / 6.0 - h / 24.0))
        } else {
            (1.0 - left) * inverse
        };
        *fall = [share, if small { h / 3.0 - 0.5 } else { (left - share) * inverse }];
    }
    // `moment` is Σ what the first cause took × when.
    let (mut alive, mut risk, mut moment) = (1.0, 0.0, 0.0);
    for ((ends, time), value) in marks.windows(2).zip(request.times).zip(values.chunks_exact_mut(2))
    {
        let bins = ends[0] as usize..ends[1] as usize;
        for (j, &[share, slope]) in bins.clone().zip(&falls[bins]) {
            let own = path.hazards[j];
            let rival = other.as_ref().map_or(0.0, |other| other.hazards[j]);
            let (small, lesser) = (own.min(1.0), rival.min(1.0));
            let taken = alive * share * own * (1.0 - lesser * last.leads[j]);
            let when = first.times[j] - small * first.covariances[j] - lesser * last.covariances[j];
            (risk, moment) = (risk + taken, moment + taken * when);
            // A huge hazard has no slope left but rounding error.
            let counts = if own + rival < FATAL { alive.min(1e-17) * 1e17 } else { 0.0 };
            let differentiate = |path: &mut Path, hazard: f64, direct: f64| {
                let hazard = hazard * counts;
                (path.hazards[j], path.direct[j], path.delayed[j]) =
                    (hazard, hazard * (direct + risk), hazard * (direct * when + moment));
            };
            differentiate(path, own, alive * (share + own * slope));
            other.iter_mut().for_each(|other| differentiate(other, rival, alive * own * slope));
            alive *= (1.0 - share * (own + rival)).max(0.0);
        }
        value.copy_from_slice(&[risk, time * risk - moment]);
    }
}

/// Adds one subject's slopes and gradients for one cause, which has `count` parameters.
#[inline(always)]
fn differentiate<S: Shape>(
    request: &Request,
    (path, row, count): (&Path, &[f64], usize),
    marks: &[u32],
    values: &[f64],
    slopes: &mut [f64],
    gradients: &mut [f64],
) {
    let measures = request.measures();
    let factors = |at: usize| {
        if at.is_multiple_of(measures) { [1.0, 0.0] } else { [request.times[at / measures], -1.0] }
    };
    for (at, value) in values.iter().enumerate() {
        let (bins, [direct, delayed]) =
            (marks[0] as usize..marks[1 + at / measures] as usize, factors(at));
        let parts = path.direct[bins.clone()]
            .iter()
            .zip(&path.delayed[bins.clone()])
            .zip(&path.hazards[bins.clone()]);
        for (slope, ((&a, &b), &hazard)) in
            slopes[at * request.bins()..][bins].iter_mut().zip(parts)
        {
            *slope += S::fma(direct, a, S::fma(delayed, b, -value * hazard));
        }
    }
    for feature in path.shared.iter().chain(&path.exposed) {
        let mut sums = [0.0; 3];
        for (k, ends) in marks.windows(2).enumerate() {
            let (bins, own) = feature.within(&(ends[0] as usize..ends[1] as usize));
            for (sum, part) in sums.iter_mut().zip([&path.direct, &path.delayed, &path.hazards]) {
                *sum += dot(&part[bins.clone()], own);
            }
            for at in k * measures..(k + 1) * measures {
                let slope = dot(&factors(at), &sums) - values[at] * sums[2];
                for &(column, parameter) in feature.links.iter() {
                    gradients[at * count + parameter] += slope * row[column];
                }
            }
        }
    }
}

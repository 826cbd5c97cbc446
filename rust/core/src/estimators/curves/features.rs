//! The functions of time that make up a log hazard ratio, as values along the bins.

use std::ops::Range;

use super::Cause;
use crate::layout::Timed;

/// One function's values over the `bins` where it is not 0, and the columns and parameters that it
/// serves.
pub struct Feature {
    bins: Range<usize>,
    values: Vec<f64>,
    pub links: Vec<(usize, usize)>,
}

impl Feature {
    #[inline(always)]
    pub fn within(&self, bins: &Range<usize>) -> (Range<usize>, &[f64]) {
        let start = bins.start.clamp(self.bins.start, self.bins.end);
        let own = start..bins.end.clamp(start, self.bins.end);
        (own.clone(), &self.values[own.start - self.bins.start..own.end - self.bins.start])
    }
}

/// Those on the ordinary clock, which all subjects share. The first columns are exposures' `curves`.
pub fn shared(cause: &Cause, curves: usize) -> Vec<Feature> {
    let blocks = cause.model.layout.blocks().iter().enumerate();
    blocks
        .filter(|(_, block)| block.columns.start >= curves)
        .flat_map(|(b, block)| {
            let times = cause.times.iter().copied().enumerate();
            features(&cause.model, b, block.columns.clone(), times)
        })
        .collect()
}

/// Those of a subject who is exposed at these `times`, each with the curve of its column.
pub fn exposed(
    cause: &Cause,
    (times, columns): (&[f64], &[u32]),
    onset: f64,
    bins: Range<usize>,
) -> Vec<Feature> {
    let mut found = Vec::new();
    for (k, (exposure, &column)) in
        times.iter().zip(columns).enumerate().filter(|own| own.1.0.is_finite())
    {
        let since = bins.clone().map(|bin| (bin, cause.times[bin] - exposure));
        let latest = |&(bin, since): &(usize, f64)| {
            since > onset && times[k + 1..].iter().all(|next| cause.times[bin] - next <= onset)
        };
        let (column, block) = (column as usize, cause.model.layout.block_of(column as usize));
        found.extend(features(&cause.model, block, column..column + 1, since.filter(latest)));
    }
    found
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

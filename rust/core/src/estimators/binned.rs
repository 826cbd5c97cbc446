//! The columns' scores in consecutive bins of event times, with what it takes to adjust them for a
//! fit.

use crate::gradual::{Point, Totals};
use crate::layout::Link;
use crate::model::Model;
use crate::runtime::control::Control;
use crate::runtime::error::{Result, ensure};
use crate::sums::sum_over;

/// All are row-major. Only columns whose coefficients are steps on the ordinary clock mean
/// anything.
#[derive(Default)]
pub struct Binned {
    /// For each bin: the columns' scores, their information, and what they share with each
    /// parameter.
    pub scores: Vec<f64>,
    pub information: Vec<f64>,
    pub crosses: Vec<f64>,
    /// The parameters' score over all bins, and the lower triangle of their information.
    pub score: Vec<f64>,
    pub whole: Vec<f64>,
}

/// `edges` run from 0 to the last event time, and include the cuts that lie on the ordinary clock.
pub fn binned(
    model: &dyn Model,
    point: &Point,
    edges: &[usize],
    control: &Control,
) -> Result<Binned> {
    let (cohort, layout, moving) = (model.cohort(), point.at.layout, model.moving(point));
    let (width, n, mut all) = (layout.width(), layout.dimension(), Binned::default());
    let others: Vec<usize> =
        (0..layout.blocks().len()).filter(|block| !moving.contains(block)).collect();
    let cuts = point.at.edges(others.iter().copied(), &cohort.times);
    let whole = edges.is_sorted_by(|a, b| a < b)
        && edges.last() == cuts.last()
        && cuts.iter().all(|cut| edges.contains(cut));
    ensure(whole, "The bins must hold all event times, and no cut.")?;
    let totals = match model.fixed_rows(layout) {
        Some(cohort) => Totals::of(
            &point.at,
            edges,
            &sum_over(cohort, layout.spans(point.theta), edges, 0..0, control)?,
        ),
        None => model.totals(point, edges, control)?,
    };
    let system = totals.system(&point.at, &cohort.times, model.spreads());
    (all.score, all.whole) = (system.score, system.information);
    for bin in totals.bins {
        let (mut links, mut crosses) = (Vec::new(), vec![0.0; width * n]);
        point.at.links(&others, cohort.times[bin.start], &mut links);
        for j in 0..width {
            bin.crosses
                .iter()
                .skip(j)
                .step_by(width)
                .enumerate()
                .for_each(|(i, cross)| crosses[j * n + i] = *cross);
            for &Link { column, parameter, weight } in &links {
                crosses[j * n + parameter] = weight * bin.information[j * width + column];
            }
        }
        all.scores.extend(bin.scores);
        all.information.extend(bin.information);
        all.crosses.extend(crosses);
    }
    Ok(all)
}

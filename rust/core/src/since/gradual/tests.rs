//! Both clocks' gradual sweeps do interpolate, and keep to their tolerance.

use std::sync::{Arc, Mutex};

use super::*;
use crate::basis::{Lines, NoEffect};
use crate::cohort::{Column, Input};
use crate::gradual::{Step, TOLERANCE};
use crate::layout::Layout;
use crate::since::{ExposedCohort, Exposures};
use crate::testing::{Random, serially};

const ROWS: usize = 1500;

/// Each row's risk, summed over the event times at which it is at risk; and in how many parts.
struct SummedRisks(Mutex<Vec<(f64, usize)>>);

impl gradual::Visitor for SummedRisks {
    fn width(&self) -> usize {
        1
    }

    fn visit(&self, step: &Step, weights: &mut [f64]) -> f64 {
        weights[0] = step.offset.exp();
        0.0
    }

    fn gather(&self, row: usize, sums: &[f64]) {
        let own = &mut self.0.lock().unwrap()[row];
        *own = (own.0 + sums[0], own.1 + 1);
    }
}

/// Every row fails, so row r of the sweep is at risk at the first `ROWS` − r times.
fn with_input<T>(first: Column, work: impl FnOnce(Input) -> T) -> T {
    let mut random = Random(1);
    work(Input {
        duration: &(0..ROWS).map(|_| -random.uniform().ln()).collect::<Vec<f64>>(),
        event: &[true; ROWS],
        entry: None,
        strata: None,
        weights: None,
        clusters: None,
        columns: &[first, Column::Numbers((0..ROWS).map(|_| random.normal()).collect())],
        spreads: None,
        varying: 1,
        efron: true,
        timefix: false,
    })
}

/// A straight line and a constant term.
fn layout(end: usize) -> Layout {
    let basis = Arc::new(Lines { ends: [0.0, 4.0], given: vec![], no_effect: NoEffect::Nowhere });
    let line = Block { columns: 0..1, cuts: vec![], end, basis };
    Layout::new(vec![line, Block::steps(1..2, vec![], ROWS)]).unwrap()
}

fn assert_sums_are_exact_in_few_parts(model: &dyn Sweeps, point: &Point, control: &Control) {
    let found = SummedRisks(Mutex::new(vec![(0.0, 0); ROWS]));
    model.walk(point, &found, control).unwrap();
    let times = model.cohort().times.iter();
    let predictors: Vec<_> = times.map(|&time| model.predictors(point, time)).collect();
    for (row, &(sum, parts)) in found.0.lock().unwrap().iter().enumerate() {
        let exact: f64 = predictors[..ROWS - row].iter().map(|own| own(row).exp()).sum();
        assert!((sum / exact - 1.0).abs() < TOLERANCE && parts < 20, "{row}: {sum}, {parts}");
    }
}

#[test]
fn panels_take_each_row_a_few_times_and_not_at_each_event() {
    let mut random = Random(2);
    let first = Column::Numbers((0..ROWS).map(|_| random.normal()).collect());
    serially(|control| {
        let (cohort, layout) = (with_input(first, |own| Cohort::new(own, control))?, layout(ROWS));
        let point = cohort.point(&layout, &[1.0, -1.0, 0.5], &layout)?;
        assert_sums_are_exact_in_few_parts(&cohort, &point, control);
        Ok(())
    });
}

#[test]
fn cells_stand_for_many_times_of_exposure() {
    let mut random = Random(2);
    let exposure: Vec<f64> = (0..ROWS).map(|_| random.uniform()).collect();
    serially(|control| {
        let exposures = Exposures { times: &exposure, curves: &[0; ROWS], count: 1 };
        let made = |own: Input| ExposedCohort::new(own, exposures, control);
        let data = Arc::new(with_input(Column::Numbers(vec![0.0; ROWS].into()), made)?);
        let clock = SecondClock::new(data, vec![9.0], vec![0.0, 9.0], vec![0, 1], vec![0.0, 1.0])?;
        let layout = layout(1);
        let point = clock.point(&layout, &[1.0, -1.0, 0.5], &layout)?;
        let sources = Plan::new(&clock, &point, control)?.tree(0, 0).times.len();
        assert!(sources > ROWS + ROWS / 2, "{sources}");
        assert_sums_are_exact_in_few_parts(&clock, &point, control);
        Ok(())
    });
}

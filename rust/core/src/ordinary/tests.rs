//! The scan's work beside a far outlier. Its results are compared with refits in Python.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::*;
use crate::cohort::{Column, Input};
use crate::layout::{Block, CutId, Layout};
use crate::scan::table::Table;
use crate::scan::wanted::Wanted;
use crate::scan::{Goal, Scan, Setup};
use crate::testing::{Random, serially};

const ROWS: usize = 4000;

struct Counted(Box<dyn Stepper>, Arc<AtomicUsize>);

impl Stepper for Counted {
    fn step(&mut self, t: &mut Table, theta: &[f64], w: &Wanted, c: &Control) -> Result<()> {
        self.1.fetch_add(1, Relaxed);
        self.0.step(t, theta, w, c)
    }
}

/// To find the peak, where `column` has `value` in the row that fails at this `rank`.
fn anchors(column: usize, rank: usize, value: f64) -> usize {
    let mut random = Random(1);
    let mut draw = || -> (f64, [f64; 2]) {
        let x = [random.normal(), random.normal()];
        (-random.uniform().ln() * (-0.5 * (x[0] + x[1])).exp(), x)
    };
    let mut rows: Vec<_> = (0..ROWS).map(|_| draw()).collect();
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    rows[rank].1[column] = value;
    let input = Input {
        duration: &rows.iter().map(|row| row.0).collect::<Vec<f64>>(),
        event: &[true; ROWS],
        entry: None,
        strata: None,
        weights: None,
        clusters: None,
        columns: &[0, 1].map(|j| Column::Numbers(rows.iter().map(|row| row.1[j]).collect())),
        spreads: None,
        varying: 1,
        efron: true,
        timefix: false,
    };
    let blocks = vec![Block::steps(0..1, vec![ROWS / 2], ROWS), Block::steps(1..2, vec![], ROWS)];
    let (layout, cut) = (Layout::new(blocks).unwrap(), CutId { block: 0, index: 0 });
    let setup = Setup { layout, cut, candidates: 50..ROWS - 50, keep_coefficients: false };
    let goal = Goal {
        floor: f64::MIN,
        depth: None,
        edge_error: 0.0,
        tolerance: None,
        design_effect: 1.0,
        everywhere: None,
    };
    let count = Arc::new(AtomicUsize::new(0));
    serially(|control| {
        let cohort = Arc::new(Cohort::new(input, control)?);
        let stepper = Box::new(Counted(cohort.clone().stepper(&setup)?, count.clone()));
        Scan::new(cohort, stepper, setup, &[0.0; 3], control)?.settle(&goal, control)
    });
    count.load(Relaxed)
}

#[test]
fn a_far_outlier_in_any_column_leaves_most_candidates_without_an_anchor() {
    for (column, rank, value) in [(0, 0, 1e6), (0, 3000, -1e6), (1, 0, 1e6), (1, 3000, -1e6)] {
        let count = anchors(column, rank, value);
        assert!((2..ROWS / 40).contains(&count), "{count} for {value} in column {column}");
    }
}

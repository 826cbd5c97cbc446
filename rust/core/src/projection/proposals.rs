//! Starts for several cuts. The likelihood of lines is no sum over segments, so every admissible
//! set on a coarse grid is valued, and the best are followed on ever finer ones.

use std::collections::HashSet;

use super::Expansion;
use crate::gradual::Sweeps;
use crate::grid::{Proposal, Setup};
use crate::runtime::control::Control;
use crate::runtime::error::Result;

/// So many sets take about 10 ms. A grid has as many points as that allows, up to this.
const MOST_SETS: f64 = 4000.0;
const MOST_POINTS: usize = 40;
/// So many peaks are followed. A finer grid has at most so many points to each side of each cut.
const FOLLOWED: usize = 6;
const MOST_REACH: usize = 4;
/// Following ends after so many grids, of which ten million candidates need a third.
const MOST_GRIDS: usize = 40;
/// A peak is followed no further once it lies this far below the best, and so many times what its
/// last grid gained.
const HOPELESS: f64 = 4.0;
/// A projection with a longer stretch is no anchor for the next grid.
const LONGEST_STRETCH: f64 = 2.0;

struct Valued {
    proposal: Proposal,
    stretch: f64,
}

/// Sets of `count` cuts, best first: the `peaks` of the likelihood, or else the best set with each
/// cut at each point.
pub fn proposals(
    model: &dyn Sweeps,
    setup: &Setup,
    theta: &[f64],
    count: usize,
    peaks: bool,
    control: &Control,
) -> Result<Vec<Proposal>> {
    let points = grid(setup, count);
    let expansion = Expansion::new(model, (&setup.layout, theta), setup.block, &points, control)?;
    let all = valued(&expansion, setup, &vec![points.clone(); count], control)?;
    let mut seen = HashSet::new();
    if !peaks {
        let new = |own: &Valued| {
            own.proposal.cuts.iter().enumerate().filter(|&(k, &cut)| seen.insert((k, cut))).count()
                > 0
        };
        return Ok(all.into_iter().filter(new).map(|own| own.proposal).collect());
    }
    let rank = |cut: usize| points.partition_point(|&point| point < cut);
    let ranks: Vec<Vec<usize>> =
        all.iter().map(|own| own.proposal.cuts.iter().map(|&cut| rank(cut)).collect()).collect();
    let is_peak = |k: usize| {
        ranks[..k].iter().all(|other| other.iter().zip(&ranks[k]).any(|(a, b)| a.abs_diff(*b) > 1))
    };
    let mut found: Vec<Proposal> = Vec::new();
    for (k, start) in all.into_iter().enumerate().filter(|(k, _)| is_peak(*k)).take(FOLLOWED) {
        let reach = |&at: &usize| {
            (points[(at + 1).min(points.len() - 1)] - points[at])
                .max(points[at] - points[at.saturating_sub(1)])
        };
        let best = found.iter().map(|own| own.value).fold(f64::MIN, f64::max);
        found.push(follow(
            model,
            setup,
            start,
            ranks[k].iter().map(reach).collect(),
            best,
            control,
        )?);
    }
    found.sort_by(|a, b| b.value.total_cmp(&a.value).then_with(|| a.cuts.cmp(&b.cuts)));
    found.dedup_by(|a, b| a.cuts == b.cuts);
    Ok(found)
}

/// Some of the setup's points, the block's present cuts, and one admissible set.
fn grid(setup: &Setup, count: usize) -> Vec<usize> {
    let (inner, free) = (&setup.points[1..setup.points.len() - 1], count - setup.given.len());
    let sets = |size: usize| {
        (0..free).map(|k| size.saturating_sub(k) as f64 / (k + 1) as f64).product::<f64>()
    };
    let size = (2..=MOST_POINTS)
        .take_while(|&size| sets(size + 2 * free) <= MOST_SETS)
        .last()
        .unwrap_or(2);
    let mut points: Vec<usize> =
        (0..size).map(|k| inner[k * (inner.len() - 1) / (size - 1)]).collect();
    points.extend(setup.layout.blocks()[setup.block].cuts.iter().chain(&setup.given));
    points.extend(
        std::iter::successors(Some(0), |&cut| setup.earliest.get(cut).map(|&next| next as usize))
            .skip(1)
            .take(free)
            .filter(|&cut| cut <= setup.last),
    );
    points.sort_unstable();
    points.dedup();
    points
}

/// Admissible sets whose k-th cut is among `choices[k]`, best first.
fn valued(
    expansion: &Expansion,
    setup: &Setup,
    choices: &[Vec<usize>],
    control: &Control,
) -> Result<Vec<Valued>> {
    let mut sets = vec![vec![0]];
    for own in choices.iter().chain([&vec![setup.earliest.len()]]) {
        let longer = |set: &Vec<usize>| {
            let next = own.iter().filter(|&&cut| setup.admits(set[set.len() - 1], cut));
            next.map(|&cut| [&set[..], &[cut]].concat()).collect::<Vec<_>>()
        };
        // With very many cuts, the earliest sets must do.
        sets = sets.iter().flat_map(longer).take(4 * MOST_SETS as usize).collect();
    }
    let value = |set: &Vec<usize>| {
        let (cuts, fit) =
            (set[1..set.len() - 1].to_vec(), expansion.project(&set[1..set.len() - 1]));
        let proposal = Proposal { cuts, theta: fit.theta, value: fit.log_likelihood };
        Some(Valued { proposal, stretch: fit.stretch }).filter(|_| fit.log_likelihood.is_finite())
    };
    let parts = control.map(sets.chunks(256).collect(), |sets| {
        Ok(sets.iter().filter_map(value).collect::<Vec<_>>())
    })?;
    let mut all: Vec<Valued> = parts.into_iter().flatten().collect();
    all.sort_by(|a, b| b.proposal.value.total_cmp(&a.proposal.value));
    Ok(all)
}

/// Moves all cuts together to the best set on a grid that `reaches` so far to each side of each.
/// The grid shrinks unless that set lies at its edge.
fn follow(
    model: &dyn Sweeps,
    setup: &Setup,
    mut at: Valued,
    mut reaches: Vec<usize>,
    best: f64,
    control: &Control,
) -> Result<Proposal> {
    let free = (reaches.len() - setup.given.len()) as i32;
    let Some(steps) =
        (1..=MOST_REACH).rev().find(|steps| ((2 * steps + 1) as f64).powi(free) <= MOST_SETS / 4.0)
    else {
        return Ok(at.proposal);
    };
    for _ in 0..MOST_GRIDS {
        let Proposal { cuts, mut theta, value } = at.proposal;
        let layout = setup.layout.with_cuts(setup.block, &cuts)?;
        if at.stretch > LONGEST_STRETCH {
            theta[layout.parameters(setup.block)].fill(0.0);
        }
        let around = |(&cut, &reach): (&usize, &usize)| {
            let (stride, moves) = (reach.div_ceil(steps), !setup.given.contains(&cut));
            let places =
                (0..=2 * steps).filter_map(|k| (cut + k * stride).checked_sub(steps * stride));
            places
                .filter(|&place| {
                    place == cut
                        || (moves && (setup.earliest[0] as usize..=setup.last).contains(&place))
                })
                .collect()
        };
        let choices: Vec<Vec<usize>> = cuts.iter().zip(&reaches).map(around).collect();
        let expansion =
            Expansion::new(model, (&layout, &theta), setup.block, &choices.concat(), control)?;
        let Some(next) = valued(&expansion, setup, &choices, control)?.into_iter().next() else {
            return Ok(Proposal { cuts, theta, value });
        };
        let (gain, finest) =
            ((next.proposal.value - value).abs(), reaches.iter().all(|&reach| reach <= steps));
        let at_edge = next
            .proposal
            .cuts
            .iter()
            .zip(&cuts)
            .zip(&reaches)
            .any(|((new, old), reach)| new.abs_diff(*old) >= (*reach).max(steps));
        if !at_edge {
            reaches.iter_mut().for_each(|reach| *reach = reach.div_ceil(steps.max(2)));
        }
        at = next;
        if (finest && !at_edge)
            || at.stretch > LONGEST_STRETCH
            || at.proposal.value + HOPELESS * (1.0 + gain) < best
        {
            break;
        }
    }
    Ok(at.proposal)
}

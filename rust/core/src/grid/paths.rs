//! The best paths through a grid, by dynamic programming (Bellman, 1961, Comm. ACM 4, 284).

/// Which paths are wanted: at `most` so many, each through so many `cuts`.
#[derive(Clone, Copy)]
pub struct Paths {
    pub cuts: usize,
    pub most: usize,
    /// A path is the best with its k-th cut at some point, and is left out if that cut does better
    /// within so many points. With 0, every point has its paths.
    pub radius: usize,
}

/// The paths, best first, each with its value. The segment from point i to point j of `size` has
/// the value `values[i × size + j]`.
pub fn peak_paths(values: &[f64], size: usize, wanted: Paths) -> Vec<(f64, Vec<usize>)> {
    let Paths { cuts: count, most, radius } = wanted;
    let forwards = best_paths(size, count, |i, j| values[i * size + j]);
    let flip = |i: usize| size - 1 - i;
    let backwards = best_paths(size, count, |i, j| values[flip(j) * size + flip(i)]);
    let mut peaks = Vec::new();
    for k in 0..count {
        let through = |i: usize| forwards[k][i].0 + backwards[count - 1 - k][flip(i)].0;
        for i in 1..size - 1 {
            let mut neighbours = i.saturating_sub(radius)..size.min(i + radius + 1);
            if through(i).is_finite() && neighbours.all(|j| through(j) <= through(i)) {
                let mut path = trace(&forwards[..=k], i);
                let rest = trace(&backwards[..count - k], flip(i));
                path.extend(rest.into_iter().rev().skip(1).map(flip));
                peaks.push((through(i), path));
            }
        }
    }
    peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut chosen: Vec<(f64, Vec<usize>)> = Vec::new();
    for peak in peaks {
        if chosen.len() < most && chosen.iter().all(|other| other.1 != peak.1) {
            chosen.push(peak);
        }
    }
    chosen
}

/// Entry [k][j]: the best value of k + 1 segments from point 0 to j, and the last one's start.
fn best_paths(
    size: usize,
    layers: usize,
    value: impl Fn(usize, usize) -> f64,
) -> Vec<Vec<(f64, usize)>> {
    let mut table = vec![(0..size).map(|j| (value(0, j), 0)).collect::<Vec<_>>()];
    for k in 1..layers {
        let extend = |j: usize| {
            let options = (1..j).map(|i| (table[k - 1][i].0 + value(i, j), i));
            options
                .fold((f64::NEG_INFINITY, 0), |best, new| if new.0 > best.0 { new } else { best })
        };
        table.push((0..size).map(extend).collect());
    }
    table
}

/// The points from 0 to `end` of the best path through all layers of `table`.
fn trace(table: &[Vec<(f64, usize)>], end: usize) -> Vec<usize> {
    let mut path = vec![end];
    for layer in table.iter().rev() {
        path.push(layer[path[path.len() - 1]].1);
    }
    path.reverse();
    path
}

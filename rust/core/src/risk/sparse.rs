//! Σ weight × xxᵀ for sparse rows x, at the cost of one cell for each pair of terms.

use multiversion::multiversion;
use multiversion::target::target_cfg_f;

use super::lanes::{LANES, Lane, Plain, Shape, Width, elements_mut};
use crate::cohort::design::Design;

/// Adds that sum over `rows` to each of the `triangles`, with its own `weights`.
///
/// It goes term by term, so that the few lines of one factor stay in the fastest cache.
#[multiversion(targets("x86_64+avx2+fma"))]
#[inline(never)]
pub fn add_squares<const N: usize>(
    design: &Design,
    rows: &[u32],
    weights: [&[f64]; N],
    triangles: [&mut [Lane]; N],
) {
    const FUSED: bool = target_cfg_f!(any(target_feature = "fma", target_arch = "aarch64"));
    let shape: Plain = Width(design.spreads.len());
    for term in 0..design.stride {
        for (at, &row) in rows.iter().enumerate() {
            let places = &design.places(row as usize)[..=term];
            let values = &design.stored(row as usize)[..=term];
            if values[term] == 0.0 {
                continue;
            }
            let start = shape.line(usize::from(places[term])).start * LANES;
            let mut factors = [0.0; N];
            for n in 0..N {
                factors[n] = weights[n][at] * values[term];
            }
            for (&place, &value) in places.iter().zip(values) {
                for n in 0..N {
                    let cell = &mut elements_mut(triangles[n])[start + usize::from(place)];
                    *cell = Width::<0, FUSED>::fma(factors[n], value, *cell);
                }
            }
        }
    }
}

//! Vector arithmetic and small dense matrices, and the choice of code for the processor at hand.

pub mod elementary;
pub mod lanes;
pub mod linear;
pub mod outer;
mod squares;
pub mod sum_tree;

use multiversion::multiversion;
use multiversion::target::target_cfg_f;

use lanes::{LANES, Shape, Width};

/// A loop that is compiled once for each instruction set and, if hot, each small width.
pub(crate) trait Kernel {
    const HOT: bool;
    type Output;

    fn run<S: Shape>(self, shape: S) -> Self::Output;
}

#[inline(never)]
pub(crate) fn dispatch<K: Kernel>(kernel: K, width: usize) -> K::Output {
    if !fuses() {
        return kernel.run(Width::<0, false>(width));
    }
    if const { !K::HOT } {
        return compiled(kernel, Width::<0, true>(width));
    }
    match width.div_ceil(LANES) {
        1 => compiled(kernel, Width::<1, true>(width)),
        2 => compiled(kernel, Width::<2, true>(width)),
        3 => compiled(kernel, Width::<3, true>(width)),
        _ => compiled(kernel, Width::<0, true>(width)),
    }
}

/// Whether this processor multiplies and adds in one instruction. The choice is made at run time,
/// so one wheel serves old and new processors.
#[multiversion(targets("x86_64+avx2+fma"))]
fn fuses() -> bool {
    target_cfg_f!(any(target_feature = "fma", target_arch = "aarch64"))
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn compiled<K: Kernel, S: Shape>(kernel: K, shape: S) -> K::Output {
    if target_cfg_f!(any(target_feature = "fma", target_arch = "aarch64")) {
        kernel.run(shape)
    } else {
        unreachable!("only called where `fuses` holds")
    }
}

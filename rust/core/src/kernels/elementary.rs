//! exp and ln without branches or tables. Unlike the library's, loops over them become vector code.

use super::lanes::Shape;

/// Adding this leaves a small whole number in the low bits of a double.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;

/// exp(x), clamped to exp(±700).
#[inline(always)]
pub fn exp<S: Shape>(x: f64) -> f64 {
    const INVERSE_FACTORIALS: [f64; 13] = {
        let (mut terms, mut k) = ([1.0; 13], 1);
        while k < 13 {
            terms[k] = terms[k - 1] / k as f64;
            k += 1;
        }
        terms
    };
    let x = x.clamp(-700.0, 700.0);
    let shifted = S::fma(x, std::f64::consts::LOG2_E, ROUNDER);
    let power = shifted - ROUNDER;
    let rest = S::fma(power, -LN_2_LOW, S::fma(power, -LN_2_HIGH, x));
    let scale = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    polynomial::<S, 13>(&INVERSE_FACTORIALS, rest) * scale
}

/// ln(x) of a positive, normal x, from the series of atanh.
#[inline(always)]
pub fn ln<S: Shape>(x: f64) -> f64 {
    const INVERSE_ODDS: [f64; 10] = {
        let (mut terms, mut k) = ([0.0; 10], 0);
        while k < 10 {
            terms[k] = 2.0 / (2 * k + 1) as f64;
            k += 1;
        }
        terms
    };
    const LEAST: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    let moved = x.to_bits().wrapping_add(1f64.to_bits() - LEAST);
    let power = f64::from_bits(ROUNDER.to_bits() | moved >> 52) - (ROUNDER + 1023.0);
    let mantissa = f64::from_bits((moved & ((1 << 52) - 1)) + LEAST);
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let rest = s * polynomial::<S, 10>(&INVERSE_ODDS, s * s);
    S::fma(power, LN_2_HIGH, S::fma(power, LN_2_LOW, rest))
}

/// Horner's rule on the even and the odd terms apart, which halves the chain of dependent steps.
#[inline(always)]
fn polynomial<S: Shape, const N: usize>(terms: &[f64; N], x: f64) -> f64 {
    let mut halves = [0.0; 2];
    (halves[(N - 1) % 2], halves[N % 2]) = (terms[N - 1], terms[N - 2]);
    for k in (0..N - 2).rev() {
        halves[k % 2] = S::fma(halves[k % 2], x * x, terms[k]);
    }
    S::fma(halves[1], x, halves[0])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::lanes::{Plain, Width};

    fn check<S: Shape>() {
        for x in (-69_000..69_000).map(|i| f64::from(i) * 0.010_1) {
            assert!((exp::<S>(x) / x.exp() - 1.0).abs() < 1e-15);
            assert!((ln::<S>(x.exp()) - x.exp().ln()).abs() <= 1e-15 * x.abs());
        }
    }

    #[test]
    fn both_agree_with_the_library() {
        check::<Plain>();
        check::<Width<0, true>>();
    }
}

//! Eight real numbers.

use std::marker::PhantomData;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use super::{Isa, LANES, Vector};

#[derive(Debug, Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Reals<I>(pub(super) Vector, PhantomData<I>);

impl<I: Isa> Reals<I> {
    pub const ZERO: Self = Self::splat(0.0);
    pub const ONE: Self = Self::splat(1.0);
    const SIGN: Self = Self::splat(-0.0);

    #[inline(always)]
    pub(super) const fn of(vector: Vector) -> Self {
        Self(vector, PhantomData)
    }

    #[inline(always)]
    pub const fn new(lanes: [f32; LANES]) -> Self {
        Self::of(bytemuck::must_cast(lanes))
    }

    #[inline(always)]
    pub const fn splat(value: f32) -> Self {
        Self::new([value; LANES])
    }

    /// The places in a table of the lanes of `group`.
    #[inline(always)]
    pub fn places(group: usize) -> Self {
        Self::new([0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]) + (group * LANES) as i32 as f32
    }

    /// `count` values in groups, the last group filled with zeros.
    pub fn table(count: usize, mut value: impl FnMut(usize) -> f32) -> Vec<Self> {
        let mut groups = vec![Self::ZERO; count.div_ceil(LANES)];
        (0..count).for_each(|index| Self::flat_mut(&mut groups)[index] = value(index));
        groups
    }

    /// The values of a table, one by one.
    #[inline(always)]
    pub fn flat(groups: &[Self]) -> &[f32] {
        bytemuck::must_cast_slice(groups)
    }

    #[inline(always)]
    pub fn flat_mut(groups: &mut [Self]) -> &mut [f32] {
        bytemuck::must_cast_slice_mut(groups)
    }

    /// Yields `other` where `self` is NaN.
    #[inline(always)]
    pub fn max(self, other: impl Into<Self>) -> Self {
        Self::of(I::max(self.0, other.into().0))
    }

    #[inline(always)]
    pub fn min(self, other: impl Into<Self>) -> Self {
        Self::of(I::min(self.0, other.into().0))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.times_sign_of(self)
    }

    #[inline(always)]
    pub fn times_sign_of(self, other: Self) -> Self {
        Self::of(I::xor(self.0, I::and(other.0, Self::SIGN.0)))
    }

    /// 1 where `self` exceeds `other`, else 0.
    #[inline(always)]
    pub fn exceeds(self, other: impl Into<Self>) -> Self {
        Self::of(I::and(I::greater(self.0, other.into().0), Self::ONE.0))
    }

    #[inline(always)]
    pub fn recip(self) -> Self {
        Self::ONE / self
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self::of(I::sqrt(self.0))
    }

    /// The lanes in the opposite order.
    #[inline(always)]
    pub fn reversed(self) -> Self {
        Self::of(I::reverse(self.0))
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        I::sum(self.0)
    }
}

impl<I: Isa> Default for Reals<I> {
    #[inline(always)]
    fn default() -> Self {
        Self::ZERO
    }
}

impl<I: Isa> From<f32> for Reals<I> {
    #[inline(always)]
    fn from(value: f32) -> Self {
        Self::splat(value)
    }
}

macro_rules! lanewise {
    ($($operator:ident $method:ident),*) => {$(
        impl<I: Isa, Other: Into<Self>> $operator<Other> for Reals<I> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Other) -> Self {
                Self::of(I::$method(self.0, other.into().0))
            }
        }
    )*};
}
lanewise!(Add add, Sub sub, Mul mul, Div div);

impl<I: Isa> Neg for Reals<I> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self::of(I::xor(self.0, Self::SIGN.0))
    }
}

impl<I: Isa> AddAssign for Reals<I> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

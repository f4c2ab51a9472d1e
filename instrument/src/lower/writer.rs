//! What every part of the lowering writes with: the builder, and the lanes of the values so far.

use rspirv::spirv::{GlslStd450Op, Op};
use rustc_hash::FxHashMap;
use ulpscope_graph::Error;
use ulpscope_model::Subnormals;
use ulpscope_trace::layout::log;
use ulpscope_trace::table::Precision;

use super::lanes::{Lane, Real, Shadow};
use super::quirks::Quirks;
use super::state::State;
use crate::emit::{B, Builder, F, U};
use crate::module::{Id, Module, Scalar, Type};
use crate::plan::{Cause, Edge, Grade, Plan};
use crate::shadow::{Decision, Integer, Math, Num, Width, tag};

pub struct Writer<'m> {
    pub module: &'m Module<'m>,
    pub plan: &'m Plan<'m>,
    pub b: Builder<'m>,
    pub state: State,
    pub quirks: Quirks,
    /// Of the reference for f32.
    pub width: Width,
    pub function: FunctionContext,
    pub block: BlockContext,
}

/// What holds only within one function.
pub struct FunctionContext {
    /// Its first site, on the path of calls that the invocation has taken.
    pub first_site: U,
    /// The same site as a [`Check`](ulpscope_trace::table::Check) names it, for all paths.
    pub first_sampled_site: u32,
    /// The values that are more than their real leaves.
    pub values: FxHashMap<Id, Vec<Lane>>,
    /// The float behind each integer that was cast from one.
    pub undisguised: FxHashMap<Real, Real>,
}

/// What holds only within one block.
#[derive(Default)]
pub struct BlockContext {
    /// It is in a loop, or in a function that a loop calls.
    pub repeats: bool,
    /// Its merge instruction or its terminator has been reached.
    pub is_ending: bool,
    /// While an arm of a branch is being moved here: whether the application takes that arm.
    pub guard: Option<B>,
    pub zero: Option<U>,
    /// While a narrow read is lowered: its result, and the same value at full precision.
    pub wide: Option<(Id, Id)>,
}

impl FunctionContext {
    pub fn new(first_site: U, first_sampled_site: u32) -> FunctionContext {
        let (values, undisguised) = Default::default();
        FunctionContext { first_site, first_sampled_site, values, undisguised }
    }
}

impl<'m> Writer<'m> {
    pub fn new(plan: &'m Plan<'m>) -> Result<Writer<'m>, Error> {
        let (mut b, quirks) = (Builder::for_device(plan.module, plan.device), Quirks::new(plan));
        let width = match (plan.config.checks.f32, plan.device.float64 && !plan.config.avoid_f64) {
            (false, _) => Width::Single,
            (true, false) => Width::Pair,
            (true, true) => Width::Double,
        };
        let (state, function) =
            (State::new(&mut b, plan, quirks.loads)?, FunctionContext::new(b.lit(0), 0));
        Ok(Writer {
            module: plan.module,
            plan,
            b,
            state,
            quirks,
            width,
            function,
            block: BlockContext::default(),
        })
    }

    /// A zero that the compiler does not know to be one.
    pub fn opaque_zero(&mut self) -> U {
        *self.block.zero.get_or_insert_with(|| self.b.get(self.state.zero))
    }

    /// Whether the application really runs the code that is being written.
    pub fn runs(&mut self) -> B {
        self.block.guard.unwrap_or_else(|| self.b.lit(true))
    }

    /// A discarded fragment writes nothing, so what it has to report must come first.
    pub fn before_discard(&mut self) {
        let function = *self.state.report_discarded.get_or_insert_with(|| self.b.id());
        self.b.call_function(function, &[]);
        if self.quirks.combines_counts {
            // A demoted invocation goes on as a helper, which cannot count for its subgroup.
            self.b.set(self.state.frame, log::PAUSED);
        }
    }

    pub fn math(&mut self, cause: Cause) -> Math<'_, 'm> {
        let Cause { number, site, grade } = cause;
        let first_blame = self.b.shl(self.function.first_site, tag::SITE_SHIFT);
        let width = if grade == Grade::Full { self.width } else { Width::Single };
        let is_relaxed = site.precision == Precision::Mediump && grade != Grade::Unchecked;
        Math {
            first_blame,
            number,
            grade,
            width,
            is_relaxed,
            is_strict: site.strict,
            ..self.bare_math()
        }
    }

    /// For work on shadows that rounds nothing, and so takes no blame.
    pub fn bare_math(&mut self) -> Math<'_, 'm> {
        Math {
            opaque_zero: self.opaque_zero(),
            first_blame: self.b.lit(0),
            b: &mut self.b,
            number: 0,
            grade: Grade::Unchecked,
            width: self.width,
            is_relaxed: false,
            is_strict: false,
            accumulates: false,
            edge: Edge::Sharp,
        }
    }

    /// The shadows of a lane as an operand of a site.
    pub fn operand(&mut self, cause: Cause, lane: &Lane) -> Num {
        let number = self.number(lane);
        self.math(cause).narrowed(number)
    }

    pub fn any_shadow(&self, ids: &[Id]) -> bool {
        ids.iter()
            .filter_map(|id| self.function.values.get(id))
            .flatten()
            .any(|lane| lane.shadow.is_some())
    }

    /// Empty for a value that is too large.
    pub fn lanes(&mut self, id: Id) -> Vec<Lane> {
        if let Some(lanes) = self.function.values.get(&id) {
            return lanes.clone();
        }
        let ty = self.module.type_of(id);
        if let Some(inst) = self.module.def(id).filter(|inst| {
            matches!(inst.op, Op::ConstantComposite | Op::SpecConstantComposite)
                && self.plan.shapes.is_small(ty)
        }) && (0..)
            .zip(inst.args())
            .all(|(index, &part)| self.module.type_of(part) == self.module.part_type(ty, index))
            && inst.args().len() == self.plan.shapes.parts(ty).max(1) as usize
        {
            return inst.args().iter().flat_map(|&part| self.lanes(part)).collect();
        }
        self.plain_lanes(id, ty)
    }

    pub fn plain_lanes(&mut self, id: Id, ty: Id) -> Vec<Lane> {
        let id = self.block.wide.filter(|&(narrow, _)| narrow == id).map_or(id, |(_, wide)| wide);
        let leaves = self.plan.shapes.leaves(ty);
        (0..)
            .zip(leaves.iter())
            .map(|(leaf, kind)| Lane {
                real: Real { id, ty, leaf },
                scalar: kind.scalar,
                shadow: None,
            })
            .collect()
    }

    /// The bits of a lane that is a plain constant.
    pub fn constant_of(&self, lane: &Lane) -> Option<u64> {
        if self.module.op(lane.real.id) == Op::ConstantNull {
            Some(0)
        } else {
            self.module.constant(lane.real.id)
        }
    }

    /// The application's scalar. An f16 is widened to f32, and a 32-bit integer becomes a u32.
    pub fn real(&mut self, lane: &Lane) -> Id {
        let Real { mut id, ty, leaf } = lane.real;
        match (self.constant_of(lane), lane.scalar) {
            (Some(bits), Some(scalar)) if lane.is_float() => {
                return self.b.lit::<F>(scalar.value(bits) as f32).0;
            }
            (Some(bits), _) if lane.is_int() => return self.b.lit::<U>(bits as u32).0,
            _ => {}
        }
        let leaf_ty = match self.module.ty(ty) {
            Type::Scalar(_) => ty,
            Type::Vector(mut part, count) => {
                if self.module.scalar(part) == Some(Scalar::Float(16)) {
                    // With 16-bit storage alone, a vector can be converted but not taken apart.
                    let wide = self.b.vector_type(self.b.f32, count);
                    (id, part) = (self.b.pure(Op::FConvert, wide, &[id]), self.b.f32);
                }
                id = self.b.extract(part, id, leaf);
                part
            }
            _ => {
                let (mut path, part) = self.plan.shapes.path(ty, leaf);
                if !path.is_empty() {
                    path.insert(0, id);
                    id = self.b.pure(Op::CompositeExtract, part, &path);
                }
                part
            }
        };
        match self.module.scalar(leaf_ty) {
            Some(Scalar::Float(16)) => self.b.pure(Op::FConvert, self.b.f32, &[id]),
            Some(Scalar::Int { bits: 32, signed: true }) => {
                self.b.pure(Op::Bitcast, self.b.u32, &[id])
            }
            _ => id,
        }
    }

    /// The application's float, or the one that an integer has the bits of, as an f32.
    pub fn real_float(&mut self, lane: &Lane) -> F {
        let value = self.real(lane);
        match lane.scalar {
            Some(Scalar::Int { bits: 32, .. }) => self.b.float(U(value)),
            Some(Scalar::Int { .. }) => {
                let (bits, pair) = (
                    self.b.pure(Op::UConvert, self.b.u32, &[value]),
                    self.b.vector_type(self.b.f32, 2),
                );
                let halves = self.b.glsl(GlslStd450Op::UnpackHalf2x16, pair, &[bits]);
                F(self.b.extract(self.b.f32, halves, 0))
            }
            Some(Scalar::Float(64)) => F(self.b.pure(Op::FConvert, self.b.f32, &[value])),
            _ => F(value),
        }
    }

    /// The shadow of a float lane, which starts from the real value if it has none.
    pub fn number(&mut self, lane: &Lane) -> Num {
        if let Some(Shadow::Float(number)) = lane.shadow {
            return number;
        }
        let value = self.real_float(lane);
        if let Some(bits) = self.b.known(value.0) {
            return Num::constant(&mut self.b, f32::from_bits(bits));
        }
        let zero = self.opaque_zero();
        let half = lane.scalar == Some(Scalar::Float(16))
            && self.plan.modes.float16.subnormals == Subnormals::Kept;
        Num::source(&mut self.b, value, zero, half)
    }

    pub fn integer(&mut self, lane: &Lane) -> Integer {
        if let Some(Shadow::Int(integer)) = lane.shadow {
            return integer;
        }
        let value = U(self.real(lane));
        Integer { narrow: value, reference: value, tag: self.b.lit(0), short: false }
    }

    pub fn decision(&mut self, lane: &Lane) -> Decision {
        if let Some(Shadow::Bool(decision)) = lane.shadow {
            return decision;
        }
        let value = B(self.real(lane));
        Decision { narrow: value, reference: value, tag: self.b.lit(0) }
    }

    /// An integer of any type as a u32.
    pub fn index(&mut self, id: Id) -> U {
        U(match self.module.scalar_of(id) {
            _ if self.module.type_of(id) == self.b.u32 => id,
            Some(Scalar::Int { bits: 32, .. }) => self.b.pure(Op::Bitcast, self.b.u32, &[id]),
            _ => self.b.pure(Op::UConvert, self.b.u32, &[id]),
        })
    }
}

//! Makes sites, and applies RelaxedPrecision.

use rspirv::spirv::{Decoration, FPFastMathMode, Op};
use ulpscope_trace::layout::{Event, Key};
use ulpscope_trace::table::{Operation, Precision, Restart, RestartReason, Site};

use super::Pass;
use super::lanes::{Integer, Lane, Shadow};
use super::math::{Grade, Math, Width, tag};
use crate::emit::U;
use crate::module::{Id, Inst, Scalar};

impl<'m> Pass<'m> {
    /// The site of an instruction. Its narrowing has a site apart from its arithmetic.
    pub fn site(&mut self, inst: &Inst, op: Operation, precision: Precision) -> u32 {
        let site = Site { offset: inst.offset, op, precision, strict: self.is_strict(inst) };
        let sites = &mut self.table.sites;
        if sites.last() != Some(&site) {
            sites.push(site);
        }
        // Too many sites fail the rewrite at its end.
        (sites.len() - 1).min(Key::MAX_SITES - 1) as u32
    }

    pub fn is_strict(&self, inst: &Inst) -> bool {
        let loose = FPFastMathMode::FAST
            | FPFastMathMode::ALLOW_RECIP
            | FPFastMathMode::ALLOW_CONTRACT
            | FPFastMathMode::ALLOW_REASSOC
            | FPFastMathMode::ALLOW_TRANSFORM;
        let given = self
            .module
            .decoration(inst.id, Decoration::FPFastMathMode)
            .and_then(<[u32]>::first)
            .copied();
        let default = || {
            self.module
                .scalar(inst.ty)
                .and_then(|scalar| self.fast_math_defaults.get(&scalar).copied())
        };
        self.module.decoration(inst.id, Decoration::NoContraction).is_some()
            || given.or_else(default).is_some_and(|mode| mode & loose.bits() == 0)
    }

    /// The precision at which an instruction works on floats of this type.
    pub fn precision(&self, inst: &Inst, scalar: Option<Scalar>) -> Option<Precision> {
        match scalar? {
            Scalar::Float(16) => Some(Precision::F16),
            Scalar::Float(32) if self.module.is_relaxed(inst.id) => Some(Precision::Mediump),
            Scalar::Float(32) => Some(Precision::F32),
            Scalar::Float(64) => Some(Precision::F64),
            _ => None,
        }
    }

    pub fn grade(&self, precision: Precision) -> Grade {
        let checks = self.config.checks;
        match precision {
            Precision::Mediump if checks.mediump => Grade::Half(self.config.gpu),
            Precision::F16 if checks.f16 => Grade::Half(self.half_model),
            Precision::F32 if checks.f32 => Grade::Full,
            _ => Grade::Unchecked,
        }
    }

    pub fn math(&mut self, site: u32) -> Math<'_, 'm> {
        let precision = self.table.sites[site as usize].precision;
        let grade = self.grade(precision);
        let is_relaxed = precision == Precision::Mediump && grade != Grade::Unchecked;
        let width = if grade == Grade::Full { self.width } else { Width::Single };
        let opaque_zero = self.opaque_zero();
        Math { b: &mut self.b, site, grade, width, is_relaxed, accumulates: false, opaque_zero }
    }

    /// For work on shadows that rounds nothing, and so takes no blame.
    pub fn bare_math(&mut self) -> Math<'_, 'm> {
        let opaque_zero = self.opaque_zero();
        Math {
            b: &mut self.b,
            site: 0,
            grade: Grade::Unchecked,
            width: self.width,
            is_relaxed: false,
            accumulates: false,
            opaque_zero,
        }
    }

    pub fn restart(&mut self, inst: &Inst, reason: RestartReason) {
        self.table.restarts.push(Restart { offset: inst.offset, reason });
    }

    /// Narrows the lanes of a value of type `ty`: all of them if `relaxed`, and else those in
    /// RelaxedPrecision members.
    pub fn narrow(
        &mut self,
        inst: &Inst,
        op: Operation,
        ty: Id,
        lanes: &mut [Lane],
        relaxed: bool,
    ) {
        if !self.config.checks.mediump || !(relaxed || self.shapes.has_relaxed_member(ty)) {
            return;
        }
        let leaves = self.shapes.leaves(ty);
        for (lane, _) in
            lanes.iter_mut().zip(leaves.iter()).filter(|(_, leaf)| relaxed || leaf.relaxed)
        {
            let before = *lane;
            let site = match (lane.scalar, lane.shadow) {
                (_, Some(Shadow::Float(number))) if number.half || lane.is_disguised() => continue,
                (_, Some(Shadow::Int(integer))) if integer.short => continue,
                (Some(Scalar::Float(32)), _) => {
                    let number = self.number(lane);
                    if number.half {
                        continue;
                    }
                    let site = self.site(inst, op, Precision::Mediump);
                    lane.shadow = Some(Shadow::Float(self.math(site).narrowed(number)));
                    site
                }
                (Some(Scalar::Int { bits: 32, signed }), _) => {
                    if self.constant_of(lane).is_some_and(|bits| {
                        (bits as u32).wrapping_add(u32::from(signed) << 15) <= 0xffff
                    }) {
                        continue;
                    }
                    let (site, integer) =
                        (self.site(inst, op, Precision::MediumpInt), self.integer(lane));
                    lane.shadow = Some(Shadow::Int(self.shortened(site, integer, signed)));
                    site
                }
                _ => continue,
            };
            if inst.op != Op::Variable {
                self.watch(site, Operation::Narrow, &[&[before]], &[*lane]);
            }
        }
    }

    /// An integer in 16 bits. The first site at which it comes out differently keeps the blame.
    pub fn shortened(&mut self, site: u32, integer: Integer, signed: bool) -> Integer {
        if integer.short {
            return integer;
        }
        let raised = self.b.shl(integer.narrow, 16);
        let narrow = if signed { self.b.sar(raised, 16) } else { self.b.shr(raised, 16) };
        let (wrapped, was_right) =
            (self.b.ine(narrow, integer.narrow), self.b.ieq(integer.narrow, integer.reference));
        let first = self.b.both(wrapped, was_right);
        let tag: U = self.b.select(first, tag::cause(site, Event::Overflow), integer.tag);
        Integer { narrow, tag, short: true, ..integer }
    }
}

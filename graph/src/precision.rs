//! Which declarations run at full precision, whatever the module says of them.
//!
//! Raising a cause follows an author who takes the advice. The cause becomes highp with its
//! operands, and so do the declarations that hold its value or a sum of it, because a sum needs the
//! range of its terms. Operations on those become highp by GLSL's operand rule, up to the next
//! narrow declaration.

use rspirv::spirv::{GlslStd450Op as Glsl, Op};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::declarations::{Declaration, pointer_read};
use crate::links::{Role, for_each_link};
use crate::module::{Id, Inst, Module, Scalar};
use crate::operation::{float_operation, moves, reads_image};

/// The declarations that are raised. The default raises none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PrecisionMap {
    raises_all: bool,
    raised: FxHashSet<Declaration>,
}

impl PrecisionMap {
    pub fn raising_all() -> PrecisionMap {
        PrecisionMap { raises_all: true, ..PrecisionMap::default() }
    }

    /// `causes` are word offsets. Those at which no instruction starts raise nothing.
    pub fn raising_causes(module: &Module, causes: &[u32]) -> PrecisionMap {
        let mut spread = Spread::new(module, causes);
        for index in causes.iter().filter_map(|&offset| module.index_at(offset)) {
            spread.start_at(&module.insts[index]);
        }
        spread.finish()
    }

    /// As if an author had declared these highp, which raises the operations on them. The `results`
    /// are raised alone.
    pub fn raising_declarations(
        module: &Module,
        declarations: &[Declaration],
        results: &[Id],
    ) -> PrecisionMap {
        let mut spread = Spread::new(module, &[]);
        declarations.iter().for_each(|&it| spread.raise(it, Extent::Operations));
        results.iter().for_each(|&it| spread.raise(Declaration::Id(it), Extent::Itself));
        spread.finish()
    }

    pub fn raises(&self, declaration: Declaration) -> bool {
        self.raises_all || self.raised.contains(&declaration)
    }

    pub fn raises_id(&self, id: Id) -> bool {
        self.raises(Declaration::Id(id))
    }

    /// Makes the module answer as if what is raised had no RelaxedPrecision. Its words stay.
    pub fn apply_to(&self, module: &mut Module) {
        if *self == PrecisionMap::default() {
            return;
        }
        let raised: Vec<_> =
            Declaration::all_relaxed(module).filter(|&it| self.raises(it)).collect();
        for declaration in raised {
            match declaration {
                Declaration::Id(id) => module.raise(id, None),
                Declaration::Member(structure, member) => module.raise(structure, Some(member)),
            }
        }
    }
}

/// How far the raising of one declaration goes on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Extent {
    /// It has no effect on its users.
    Itself,
    /// It raises the operations on it.
    Operations,
    /// It raises the declarations that hold it too.
    Declarations,
}

/// How the precision of one value or declaration bears on another.
#[derive(Clone, Copy)]
enum Bond {
    /// A store, argument, return or phi.
    Holds,
    /// An operation whose result has the scale of this operand.
    Carries,
    /// Any other narrow operation.
    Computes,
    /// An operation whose result has no precision, or was wide already.
    Ends,
}

impl Bond {
    fn passes(self, extent: Extent) -> Option<Extent> {
        match (self, extent) {
            (_, Extent::Itself) | (Bond::Holds, Extent::Operations) => None,
            (Bond::Holds | Bond::Carries, _) => Some(extent),
            (Bond::Computes, _) => Some(Extent::Operations),
            (Bond::Ends, _) => Some(Extent::Itself),
        }
    }

    /// The bond from an instruction's operands to its result, if they give it its precision.
    fn of_operands(module: &Module, inst: &Inst) -> Option<Bond> {
        let has_own_precision = reads_image(inst.op) || inst.op == Op::Variable;
        if inst.ty == 0 || has_own_precision || pointer_read(module, inst).is_some() {
            return None;
        }
        let is_half = |ty| module.scalar(ty) == Some(Scalar::Float(16));
        let is_narrow =
            module.is_relaxed(inst.id) || is_half(inst.ty) || is_half(module.part_type(inst.ty, 0));
        Some(match inst.op {
            _ if module.scalar(inst.ty) == Some(Scalar::Bool) => Bond::Ends,
            Op::Phi => Bond::Holds,
            op if moves(op) => Bond::Carries,
            _ if !is_narrow => Bond::Ends,
            Op::FConvert => Bond::Holds,
            _ if keeps_scale(module, inst) => Bond::Carries,
            _ => Bond::Computes,
        })
    }
}

struct Spread<'m> {
    module: &'m Module<'m>,
    bonds: FxHashMap<Declaration, Vec<(Declaration, Bond)>>,
    raised: FxHashMap<Declaration, Extent>,
    pending: Vec<(Declaration, Extent)>,
}

impl<'m> Spread<'m> {
    /// The declarations that a cause stores to, returns as or passes to are raised from the start.
    fn new(module: &'m Module<'m>, causes: &[u32]) -> Spread<'m> {
        let (bonds, raised) = Default::default();
        let mut spread = Spread { module, bonds, raised, pending: Vec::new() };
        for function in &module.functions {
            for inst in module.body(function) {
                for source in Declaration::read_by(module, inst) {
                    spread.bind(source, Declaration::Id(inst.id), Bond::Carries);
                }
            }
            for_each_link(module, function, |inst, link| {
                let bond = match link.role {
                    Role::Stored | Role::Returned | Role::Argument | Role::WrittenBack => {
                        Some(Bond::Holds)
                    }
                    Role::Operand(at) if !is_index_or_shift(inst.op, at) => {
                        Bond::of_operands(module, inst)
                    }
                    Role::Operand(_) | Role::Index | Role::Loaded | Role::Result => None,
                };
                let [from, to] = [link.from, link.to].map(|end| Declaration::of(module, end));
                let (Some(bond), Some(from), Some(to)) = (bond, from, to) else { return };
                spread.bind(from, to, bond);
                let hands_on = matches!(link.role, Role::Stored | Role::Returned | Role::Argument);
                if hands_on && causes.contains(&inst.offset) {
                    spread.raise(to, Extent::Declarations);
                }
            });
        }
        spread
    }

    fn finish(mut self) -> PrecisionMap {
        while let Some((from, extent)) = self.pending.pop() {
            for (to, bond) in self.bonds.get(&from).cloned().unwrap_or_default() {
                if let Some(extent) = bond.passes(extent) {
                    self.raise(to, extent);
                }
            }
        }
        PrecisionMap { raises_all: false, raised: self.raised.into_keys().collect() }
    }

    fn bind(&mut self, from: Declaration, to: Declaration, bond: Bond) {
        self.bonds.entry(from).or_default().push((to, bond));
    }

    fn raise(&mut self, declaration: Declaration, extent: Extent) {
        if self.raised.get(&declaration).is_none_or(|&known| known < extent) {
            self.raised.insert(declaration, extent);
            self.pending.push((declaration, extent));
        }
    }

    fn start_at(&mut self, cause: &Inst<'m>) {
        let mut starts = Declaration::read_by(self.module, cause);
        starts.extend((cause.id != 0).then_some(Declaration::Id(cause.id)));
        starts.into_iter().for_each(|start| self.raise(start, Extent::Declarations));
        if Bond::of_operands(self.module, cause).is_some() {
            self.raise_operands(cause);
        }
    }

    /// An operation becomes highp when its operands are declared so.
    fn raise_operands(&mut self, operation: &Inst<'m>) {
        let module = self.module;
        let (mut pending, mut seen) = (vec![*operation], FxHashSet::default());
        while let Some(user) = pending.pop() {
            user.for_each_id(|_, operand| {
                let Some(source) = module.def(operand).filter(|_| seen.insert(operand)) else {
                    return;
                };
                if moves(source.op) {
                    self.raise(Declaration::Id(operand), Extent::Itself);
                    pending.push(*source);
                } else if source.op == Op::Load && module.is_pointee_relaxed(source.arg(0)) {
                    for read in Declaration::read_by(module, source) {
                        self.raise(read, Extent::Operations);
                    }
                }
            });
        }
    }
}

fn is_index_or_shift(op: Op, at: usize) -> bool {
    use Op::*;
    matches!(
        (op, at),
        (VectorExtractDynamic | ShiftLeftLogical | ShiftRightLogical | ShiftRightArithmetic, 1)
            | (VectorInsertDynamic, 2)
    )
}

fn keeps_scale(module: &Module, inst: &Inst) -> bool {
    use Glsl::{SAbs, SMax, SMin, UMax, UMin};
    float_operation(module, inst).is_some_and(|(op, _)| op.keeps_scale())
        || matches!(inst.op, Op::IAdd | Op::ISub | Op::SNegate | Op::Bitcast)
        || matches!(module.glsl_op(inst), Some(SAbs | SMin | SMax | UMin | UMax))
}

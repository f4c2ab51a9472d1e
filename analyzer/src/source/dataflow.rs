//! Recognises an operation in another build of its shader, by a hash of the computation that feeds
//! it.
//!
//! Ids, offsets and line numbers change with every edit, so they are not hashed. Neither are
//! locations and bindings, which move when a variant of the shader has one more input. But a short
//! computation, such as `a * b`, looks like many others. For it, the hash also takes in where its
//! inputs are bound and what uses its result.

use std::fmt;

use rustc_hash::FxHashMap;
use ulpscope_graph::module::{Function, Id, Inst, Module, Scalar, Type};
use ulpscope_graph::spirv::{Decoration, Op};

use super::names;

/// A computation with at least this many operations is unlikely to match another by chance.
const DISTINCTIVE: u8 = 6;

/// A hash that identifies an operation. Users' baselines store fingerprints, so what is hashed must
/// not change between releases.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Fingerprint(u64);

impl Fingerprint {
    /// A fingerprint for one aspect of the same operation.
    pub fn qualified(self, aspect: &str) -> Fingerprint {
        Mixer(self.0).text(aspect).finish()
    }

    /// The fingerprint of an operation of which only the shader's hash and the offset are known.
    pub fn of_address(shader: u64, offset: u32) -> Fingerprint {
        Mixer::new().number(shader).number(offset.into()).finish()
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// A hash that is the same on every platform and in every release, which `std`'s is not.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Mixer(u64);

impl Mixer {
    pub fn new() -> Mixer {
        Mixer(0)
    }

    pub fn number(self, number: u64) -> Mixer {
        const ODD: u128 = 0x9e37_79b9_7f4a_7c15;
        let product = u128::from((self.0.rotate_left(23) ^ number).wrapping_add(ODD as u64)) * ODD;
        Mixer(product as u64 ^ (product >> 64) as u64)
    }

    pub fn text(self, text: &str) -> Mixer {
        text.bytes().fold(self.number(text.len() as u64), |hash, byte| hash.number(byte.into()))
    }

    pub fn finish(self) -> Fingerprint {
        Fingerprint(self.0)
    }
}

/// What is known of the computation behind a value.
#[derive(Clone, Copy, Default)]
struct Slice {
    /// A hash of the operations, constants, types and names that the value is computed from.
    shape: Mixer,
    /// Like `shape`, but it also covers locations, bindings and the positions of struct members.
    bound: Mixer,
    operations: u8,
}

impl Slice {
    fn number(self, number: u64) -> Slice {
        Slice { shape: self.shape.number(number), bound: self.bound.number(number), ..self }
    }

    fn name(self, name: Option<String>) -> Slice {
        self.number(Mixer::new().text(&name.unwrap_or_default()).0)
    }

    fn binding(self, number: u32) -> Slice {
        Slice { bound: self.bound.number(number.into()), ..self }
    }

    fn operand(self, operand: Slice) -> Slice {
        Slice {
            shape: self.shape.number(operand.shape.0),
            bound: self.bound.number(operand.bound.0),
            operations: self.operations.saturating_add(operand.operations),
        }
    }
}

pub struct Dataflow {
    /// The hash of each instruction, by its index.
    fingerprints: Vec<u64>,
}

impl Dataflow {
    pub fn new(module: &Module) -> Dataflow {
        let mut walk = Walk { module, values: FxHashMap::default(), state: State::default() };
        let mut fingerprints = vec![0; module.insts.len()];
        for (index, inst) in module.globals().iter().enumerate().filter(|(_, inst)| inst.ty != 0) {
            fingerprints[index] = walk.visit(inst).bound.0;
        }
        for function in &module.functions {
            walk.function(function, &mut fingerprints);
        }
        // Instructions that are alike in every way are told apart by their order.
        let mut repeats: FxHashMap<u64, u64> = FxHashMap::default();
        for fingerprint in &mut fingerprints {
            let earlier = repeats.entry(*fingerprint).or_default();
            *fingerprint = Mixer(*fingerprint).number(*earlier).0;
            *earlier += 1;
        }
        Dataflow { fingerprints }
    }

    pub fn fingerprint(&self, index: usize) -> u64 {
        self.fingerprints[index]
    }
}

/// The opcode, or the number of an extended instruction.
pub fn operation(module: &Module, inst: &Inst) -> u64 {
    (inst.op as u64) << 32 | module.glsl_op(inst).map_or(0, |op| op as u64)
}

/// Visits the instructions once, in the module's order, and ignores control flow. A load is taken
/// to read whatever the nearest earlier store in that order wrote.
struct Walk<'a> {
    module: &'a Module<'a>,
    values: FxHashMap<Id, Slice>,
    state: State,
}

/// What is known inside one function.
#[derive(Default)]
struct State {
    contents: FxHashMap<Id, Slice>,
    /// For each shape, the sum of the hashes of its direct users. A sum does not depend on their
    /// order.
    uses: FxHashMap<Mixer, u64>,
}

impl Walk<'_> {
    fn function(&mut self, function: &Function, fingerprints: &mut [u64]) {
        self.state = State::default();
        let module = self.module;
        let owner = self.owner(function.id);
        for (position, &parameter) in function.parameters.iter().enumerate() {
            let declared = self.declaration(parameter).number(position as u64);
            self.values.insert(parameter, declared);
        }
        let code = function.insts.clone().filter(|&at| !module.is_non_semantic(&module.insts[at]));
        let slices: Vec<_> = code.map(|index| (index, self.visit(&module.insts[index]))).collect();
        for (index, slice) in slices {
            let known_by = if slice.operations >= DISTINCTIVE {
                slice.shape
            } else {
                slice.bound.number(self.state.uses.get(&slice.shape).copied().unwrap_or(0))
            };
            let own = operation(module, &module.insts[index]);
            fingerprints[index] = owner.shape.number(own).number(known_by.0).0;
        }
    }

    /// A function's name and signature.
    fn owner(&self, id: Id) -> Slice {
        let module = self.module;
        let parameters = module.function(id).map_or(&[][..], |function| &function.parameters);
        let named = Slice::default().name(names::given(module, id));
        let types = parameters.iter().chain([&id]).map(|&value| self.type_of(value));
        types.fold(named, Slice::number)
    }

    /// A number for a value's type. All structs get the same one, since a variant of the shader may
    /// add members to them.
    fn type_of(&self, value: Id) -> u64 {
        let module = self.module;
        let ty = module.pointer(value).map_or(module.type_of(value), |(_, pointee)| pointee);
        let (form, parts) = match module.ty(ty) {
            Type::Vector(_, parts) => (1, parts),
            Type::Matrix(_, parts) => (2, parts),
            _ => (0, 0),
        };
        let scalar = match module.scalar(ty) {
            Some(Scalar::Float(bits)) => bits,
            Some(Scalar::Int { bits, .. }) => bits + 1,
            Some(Scalar::Bool) => 1,
            None => 0,
        };
        u64::from(scalar) << 16 | u64::from(parts) << 8 | form
    }

    fn declaration(&self, id: Id) -> Slice {
        let module = self.module;
        let decorated = |kind| module.decoration(id, kind).and_then(<[u32]>::first).copied();
        let class = module.pointer(id).map_or(u32::MAX, |(class, _)| class as u32);
        let declared = Slice::default()
            .name(names::declared(module, id))
            .number(self.type_of(id))
            .number(class.into())
            .number(decorated(Decoration::BuiltIn).map_or(u64::MAX, u64::from));
        [Decoration::Location, Decoration::DescriptorSet, Decoration::Binding, Decoration::SpecId]
            .into_iter()
            .fold(declared, |slice, kind| slice.binding(decorated(kind).unwrap_or(u32::MAX)))
    }

    fn value(&self, id: Id) -> Slice {
        self.state.contents.get(&id).or(self.values.get(&id)).copied().unwrap_or_default()
    }

    fn visit(&mut self, inst: &Inst) -> Slice {
        let slice = match inst.op {
            Op::FunctionParameter => self.value(inst.id),
            Op::Variable | Op::SpecConstant => self.declaration(inst.id),
            Op::Constant => {
                let bits = self.module.constant(inst.id).unwrap_or(0);
                Slice::default().number(self.type_of(inst.id)).number(bits)
            }
            Op::Load | Op::CopyObject | Op::Bitcast => self.value(inst.arg(0)),
            Op::AccessChain | Op::InBoundsAccessChain => self.access_chain(inst),
            Op::Store => self.store(inst),
            _ => self.computation(inst),
        };
        if inst.id != 0 {
            self.values.insert(inst.id, slice);
        }
        slice
    }

    fn access_chain(&self, inst: &Inst) -> Slice {
        let module = self.module;
        let mut ty = module.pointer(inst.arg(0)).map_or(0, |(_, pointee)| pointee);
        inst.args_from(1).iter().fold(self.value(inst.arg(0)), |slice, &index| {
            let (whole, member) = (ty, module.constant(index).unwrap_or(0) as u32);
            ty = module.part_type(whole, member);
            match (module.ty(whole), names::given_member(module, whole, member)) {
                (Type::Struct(_), None) => slice.number(0).binding(member),
                (Type::Struct(_), name) => slice.name(name),
                _ => slice.operand(self.value(index)),
            }
        })
    }

    fn store(&mut self, inst: &Inst) -> Slice {
        let (pointer, value) = (inst.arg(0), self.value(inst.arg(1)));
        let variable = self.module.pointer_path(pointer).0;
        let target = self.values.get(&pointer).copied().unwrap_or_default();
        let stored = target.operand(value);
        // Only a store to the whole variable replaces what we know of it. A store to one member
        // must not change the fingerprints of other members, which may be unrelated.
        if variable == pointer {
            self.state.contents.insert(variable, value);
        }
        stored
    }

    fn computation(&mut self, inst: &Inst) -> Slice {
        let module = self.module;
        let own = Slice::default().number(operation(module, inst)).number(self.type_of(inst.id));
        let (mut slice, literals) = match inst.op {
            Op::FunctionCall => (own.operand(self.owner(inst.arg(0))), &[][..]),
            Op::CompositeExtract => (own, inst.args_from(1)),
            Op::CompositeInsert | Op::VectorShuffle => (own, inst.args_from(2)),
            _ => (own, &[][..]),
        };
        let mut operands = Vec::new();
        inst.for_each_id(|_, id| operands.push(self.value(id)));
        let computes = literals.is_empty()
            && !matches!(inst.op, Op::CompositeConstruct | Op::ConstantComposite);
        slice.operations = computes.into();
        slice = literals.iter().fold(slice, |slice, &literal| slice.number(literal.into()));
        slice = operands.iter().copied().fold(slice, Slice::operand);
        for operand in operands {
            let uses = self.state.uses.entry(operand.shape).or_default();
            *uses = uses.wrapping_add(slice.shape.0);
        }
        slice
    }
}

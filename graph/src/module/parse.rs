//! Splits words into instructions and indexes them.

use rspirv::grammar::{OperandKind, OperandQuantifier};
use rspirv::spirv::{ExecutionModel, MAGIC_NUMBER, Op};
use rustc_hash::FxHashMap;
use ulpscope_trace::model::Stage;

use super::inst::grammar_of;
use super::{EntryPoint, Function, Id, Inst, Module, decode_string};
use crate::Error;

/// 64 MiB.
pub const MAX_WORDS: usize = 16 << 20;
/// SPIR-V's own universal limit.
pub const MAX_ID_BOUND: u32 = 0x3f_ffff;
/// SPIR-V's own limit on the nesting of structures.
pub const MAX_TYPE_DEPTH: usize = 255;
/// Four times SPIR-V's own limit on the indices of one access chain.
const MAX_DERIVATION: usize = 1024;
const MAX_GROUPS: usize = 64;
const HEADER_WORDS: usize = 5;

impl<'a> Module<'a> {
    pub fn parse(words: &'a [u32]) -> Result<Module<'a>, Error> {
        check_header(words)?;
        let mut module = Module {
            words,
            insts: Vec::with_capacity(words.len() / 4),
            functions: Vec::new(),
            entry_points: Vec::new(),
            defs: Vec::new(),
            decorations: FxHashMap::default(),
            groups: FxHashMap::default(),
            names: FxHashMap::default(),
            raised: Default::default(),
            glsl_sets: Vec::new(),
            non_semantic_sets: Vec::new(),
        };
        let mut open = None;
        let mut depths = FxHashMap::default();
        let mut derivations = FxHashMap::default();
        let mut offset = HEADER_WORDS;
        while offset < words.len() {
            let inst = split(words, offset)?;
            offset += inst.words.len();
            module.check_nesting(&inst, &mut depths)?;
            check_derivation(&inst, &mut derivations)?;
            module.define(&inst)?;
            module.index(&inst)?;
            module.track_function(&inst, &mut open)?;
            module.insts.push(inst);
        }
        let cut = |what| Err(Error::Damaged { offset: offset as u32, what });
        if open.is_some() {
            return cut("the module ends inside a function");
        }
        if module.entry_points.is_empty() {
            return Err(Error::Unsupported("a module with no shader entry point"));
        }
        if module.entry_points.iter().any(|entry| module.function(entry.function).is_none()) {
            return cut("an entry point has no function");
        }
        Ok(module)
    }

    fn define(&mut self, inst: &Inst) -> Result<(), Error> {
        if inst.id == 0 {
            return Ok(());
        }
        if inst.id >= self.bound() || self.def(inst.id).is_some() {
            return Err(damaged(inst, "an id is defined twice, or is over the bound"));
        }
        let id = inst.id as usize;
        self.defs.resize(self.defs.len().max(id + 1), u32::MAX);
        self.defs[id] = self.insts.len() as u32;
        Ok(())
    }

    /// Makes sure that walks over composite types and constants end, and soon.
    fn check_nesting(&self, inst: &Inst, depths: &mut FxHashMap<Id, usize>) -> Result<(), Error> {
        let parts = match inst.op {
            Op::TypeVector | Op::TypeMatrix | Op::TypeArray | Op::TypeRuntimeArray => {
                &inst.args()[..1]
            }
            Op::TypeStruct | Op::ConstantComposite | Op::SpecConstantComposite => inst.args(),
            Op::TypeForwardPointer => {
                depths.insert(inst.arg(0), 0);
                return Ok(());
            }
            _ => return Ok(()),
        };
        if matches!(inst.op, Op::TypeVector | Op::TypeMatrix) && !(2..=4).contains(&inst.arg(1)) {
            return Err(Error::Unsupported(
                "a vector or matrix that does not have 2 to 4 components",
            ));
        }
        let undefined = |part: &Id| self.def(*part).is_none() && !depths.contains_key(part);
        if parts.iter().any(undefined) || depths.contains_key(&inst.id) {
            return Err(damaged(inst, "a type or constant is used before it is defined"));
        }
        let depth = 1 + parts.iter().filter_map(|part| depths.get(part)).max().unwrap_or(&0);
        at_most(MAX_TYPE_DEPTH, depth, "the nesting of types")?;
        depths.insert(inst.id, depth);
        Ok(())
    }

    fn index(&mut self, inst: &Inst<'a>) -> Result<(), Error> {
        let index = self.insts.len() as u32;
        match inst.op {
            Op::Decorate => {
                self.decorations.insert((inst.arg(0), None, inst.arg(1)), inst.args_from(2));
            }
            Op::MemberDecorate => {
                let key = (inst.arg(0), Some(inst.arg(1)), inst.arg(2));
                self.decorations.insert(key, inst.args_from(3));
            }
            Op::GroupDecorate => {
                for &target in inst.args_from(1) {
                    let groups = self.groups.entry(target).or_default();
                    groups.push(inst.arg(0));
                    at_most(MAX_GROUPS, groups.len(), "the number of decoration groups on an id")?;
                }
            }
            Op::Name => drop(self.names.insert((inst.arg(0), None), index)),
            Op::MemberName => drop(self.names.insert((inst.arg(0), Some(inst.arg(1))), index)),
            Op::ExtInstImport => match decode_string(inst.args()).0.as_str() {
                "GLSL.std.450" => self.glsl_sets.push(inst.id),
                name if name.starts_with("NonSemantic.") || name.contains("DebugInfo") => {
                    self.non_semantic_sets.push(inst.id);
                }
                _ => {}
            },
            Op::EntryPoint => {
                let stage = stage(inst.arg(0))
                    .ok_or(Error::Unsupported("an entry point is not a Vulkan stage"))?;
                let (name, length) = decode_string(inst.args_from(2));
                let interface = inst.args_from(2 + length);
                self.entry_points.push(EntryPoint {
                    inst: index as usize,
                    stage,
                    function: inst.arg(1),
                    name,
                    interface,
                });
            }
            _ => {}
        }
        Ok(())
    }

    fn track_function(&mut self, inst: &Inst, open: &mut Option<Function>) -> Result<(), Error> {
        let index = self.insts.len();
        if inst.op.is_type() && (open.is_some() || !self.functions.is_empty()) {
            return Err(damaged(inst, "a type is declared after the first function begins"));
        }
        match (inst.op, open.take()) {
            (Op::Function, None) => {
                *open = Some(Function { id: inst.id, insts: index..index, parameters: Vec::new() })
            }
            (Op::FunctionEnd, Some(function)) => {
                self.functions
                    .push(Function { insts: function.insts.start..index + 1, ..function });
            }
            (Op::Function, Some(_))
            | (Op::FunctionEnd | Op::FunctionParameter | Op::Label, None) => {
                return Err(damaged(
                    inst,
                    "an instruction is on the wrong side of a function's bounds",
                ));
            }
            (op, function) => {
                *open = function;
                if let (Op::FunctionParameter, Some(function)) = (op, open) {
                    function.parameters.push(inst.id);
                }
            }
        }
        Ok(())
    }
}

/// Makes sure that the walk from a pointer or an image back to its variable is short.
fn check_derivation(inst: &Inst, lengths: &mut FxHashMap<Id, usize>) -> Result<(), Error> {
    if inst.is_access_chain() || matches!(inst.op, Op::CopyObject | Op::SampledImage | Op::Image) {
        let length = lengths.get(&inst.arg(0)).unwrap_or(&0) + inst.args().len();
        at_most(MAX_DERIVATION, length, "the length of a chain of copies and indices")?;
        lengths.insert(inst.id, length);
    }
    Ok(())
}

fn at_most(limit: usize, count: usize, what: &'static str) -> Result<(), Error> {
    if count > limit { Err(Error::OverLimit { what, limit }) } else { Ok(()) }
}

fn damaged(inst: &Inst, what: &'static str) -> Error {
    Error::Damaged { offset: inst.offset, what }
}

fn check_header(words: &[u32]) -> Result<(), Error> {
    match words {
        [MAGIC_NUMBER, version, _, bound, _, ..] => {
            if words.len() > MAX_WORDS {
                Err(Error::OverLimit { what: "the module's size in bytes", limit: MAX_WORDS * 4 })
            } else if *bound > MAX_ID_BOUND {
                Err(Error::OverLimit { what: "the id bound", limit: MAX_ID_BOUND as usize })
            } else if !(0x0001_0000..=0x0001_0600).contains(version) {
                Err(Error::Unsupported("a SPIR-V version other than 1.0 to 1.6"))
            } else {
                Ok(())
            }
        }
        [magic, ..] if magic.swap_bytes() == MAGIC_NUMBER => {
            Err(Error::Unsupported("big-endian SPIR-V"))
        }
        [] | [MAGIC_NUMBER, ..] => Err(Error::NotSpirv("it is shorter than the header")),
        _ => Err(Error::NotSpirv("the magic number is wrong")),
    }
}

fn split(words: &[u32], at: usize) -> Result<Inst<'_>, Error> {
    let offset = at as u32;
    let (length, opcode) = ((words[at] >> 16) as usize, words[at] & 0xffff);
    let damaged = |what| Error::Damaged { offset, what };
    let words = words.get(at..at + length).ok_or(damaged("an instruction runs past the end"))?;
    let grammar = grammar_of(opcode).ok_or(Error::UnknownInstruction { offset, opcode })?;
    let required = grammar
        .operands
        .iter()
        .filter(|operand| operand.quantifier == OperandQuantifier::One)
        .count();
    if length <= required {
        return Err(damaged("an instruction lacks operands"));
    }
    let mut inst = Inst { op: grammar.opcode, ty: 0, id: 0, offset, words };
    for (operand, &word) in grammar.operands.iter().zip(&words[1..]) {
        match operand.kind {
            OperandKind::IdResultType | OperandKind::IdResult if word == 0 => {
                return Err(damaged("an id is 0"));
            }
            OperandKind::IdResultType => inst.ty = word,
            OperandKind::IdResult => inst.id = word,
            _ => break,
        }
    }
    Ok(inst)
}

fn stage(model: u32) -> Option<Stage> {
    use ExecutionModel as Model;
    Some(match Model::from_u32(model)? {
        Model::Vertex => Stage::Vertex,
        Model::TessellationControl => Stage::TessControl,
        Model::TessellationEvaluation => Stage::TessEvaluation,
        Model::Geometry => Stage::Geometry,
        Model::Fragment => Stage::Fragment,
        Model::GLCompute => Stage::Compute,
        Model::TaskNV | Model::TaskEXT => Stage::Task,
        Model::MeshNV | Model::MeshEXT => Stage::Mesh,
        Model::RayGenerationKHR => Stage::RayGeneration,
        Model::IntersectionKHR => Stage::Intersection,
        Model::AnyHitKHR => Stage::AnyHit,
        Model::ClosestHitKHR => Stage::ClosestHit,
        Model::MissKHR => Stage::Miss,
        Model::CallableKHR => Stage::Callable,
        _ => return None,
    })
}

//! Finds the results that a phone may round to 16 bits, after section 2.14 of SPIR-V.

use std::collections::{HashMap, HashSet};

use rspirv::dr::{Instruction, Module, Operand};
use rspirv::spirv::{Decoration, Op, Word};

/// The f32 scalars and vectors that are decorated, or are read from something that is.
pub fn results(module: &Module) -> HashSet<Word> {
    let id = |inst: &Instruction, at: usize| inst.operands.get(at).and_then(Operand::id_ref_any);
    let relaxed = module.annotations.iter().filter(|it| {
        it.operands.last() == Some(&Operand::Decoration(Decoration::RelaxedPrecision))
    });
    let (members, ids): (Vec<_>, Vec<_>) =
        relaxed.partition(|it| it.class.opcode == Op::MemberDecorate);
    let members: HashSet<_> =
        members.iter().map(|it| (id(it, 0), it.operands[1].clone())).collect();
    let mut narrow: HashSet<Word> = ids.iter().filter_map(|it| id(it, 0)).collect();
    let defs: HashMap<Word, &Instruction> =
        module.all_inst_iter().filter_map(|it| Some((it.result_id?, it))).collect();
    let is_float = |ty: Word| {
        let scalar =
            id(defs[&ty], 0).filter(|_| defs[&ty].class.opcode == Op::TypeVector).unwrap_or(ty);
        defs[&scalar].class.opcode == Op::TypeFloat
            && defs[&scalar].operands[0] == Operand::LiteralBit32(32)
    };
    let mut results = HashSet::new();
    for inst in module.functions.iter().flat_map(|it| &it.blocks).flat_map(|it| &it.instructions) {
        let (Some(result), Some(ty), op) = (inst.result_id, inst.result_type, inst.class.opcode)
        else {
            continue;
        };
        let is_member = || {
            let (block, index) = (
                id(defs[&defs[&id(inst, 0)?].result_type?], 1),
                defs[&id(inst, 1)?].operands.first()?,
            );
            Some(members.contains(&(block, index.clone())))
        };
        let reads = matches!(op, Op::AccessChain | Op::Load) || format!("{op:?}").contains("Image");
        if reads && id(inst, 0).is_some_and(|it| narrow.contains(&it))
            || op == Op::AccessChain && is_member() == Some(true)
        {
            narrow.insert(result);
        }
        if narrow.contains(&result) && op != Op::Phi && is_float(ty) {
            results.insert(result);
        }
    }
    results
}

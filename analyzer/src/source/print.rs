//! Writes one statement in GLSL-like syntax.

use std::ops::Range;

use ulpscope_graph::module::{Id, Inst, Module, Scalar, Type};
use ulpscope_graph::spirv::{Decoration, Op};

use super::names;
use super::statements::Statements;
use super::syntax::{self, POSTFIX, PREFIX, Syntax, TERNARY};

/// The most operands that are written in one statement. The limit also stops the recursion if a
/// damaged module has a value that depends on itself.
const MAX_OPERANDS: u32 = 80;
const MAX_ARGUMENTS: usize = 16;
const COMPONENTS: [char; 4] = ['x', 'y', 'z', 'w'];

#[derive(Default)]
pub struct Printed {
    pub text: String,
    /// The value that was asked for, or else the whole statement.
    pub focus: Range<usize>,
    /// The variables and temporaries that are read in `focus`.
    pub operands: Vec<Id>,
}

/// An argument of a constructor.
enum Piece {
    Whole(Id),
    /// Components of one vector, as (vector, index).
    Swizzle(Vec<(Id, u32)>),
}

pub struct Printer<'a> {
    module: &'a Module<'a>,
    statements: &'a Statements,
    wanted: Id,
    out: Printed,
    in_focus: Option<Vec<Id>>,
    operands_left: u32,
}

impl<'a> Printer<'a> {
    pub fn new(module: &'a Module<'a>, statements: &'a Statements, wanted: Id) -> Self {
        let out = Printed::default();
        let operands_left = MAX_OPERANDS;
        Printer { module, statements, wanted, out, in_focus: None, operands_left }
    }

    pub fn statement(mut self, inst: &Inst) -> Printed {
        match inst.op {
            Op::Store => {
                if self.statements.is_hidden(inst.arg(0)) {
                    self.put(&names::declaration(self.module, inst.arg(0), None));
                } else {
                    self.value(inst.arg(0), 0);
                }
                self.out.operands.clear();
                self.put(" = ").value(inst.arg(1), 0);
            }
            Op::ReturnValue => self.put("return ").value(inst.arg(0), 0),
            Op::BranchConditional => self.put("if ").arguments(&[inst.arg(0)]),
            Op::Switch => self.put("switch ").arguments(&[inst.arg(0)]),
            Op::Kill | Op::TerminateInvocation | Op::DemoteToHelperInvocation => {
                self.put("discard");
            }
            Op::Function => self.out.text = names::signature(self.module, inst.id),
            Op::Variable | Op::FunctionParameter | Op::SpecConstant => {
                self.put(&names::declaration(self.module, inst.id, None));
            }
            _ => {
                if self.statements.is_temporary(inst.id) {
                    let float = self.statements.float_in(inst.id);
                    self.put(&names::declaration(self.module, inst.id, float)).put(" = ");
                }
                self.focusing(inst.id, |printer| printer.operation(inst, 0));
            }
        }
        match self.in_focus.take() {
            Some(operands) => self.out.operands = operands,
            None => self.out.focus = 0..self.out.text.len(),
        }
        if !matches!(inst.op, Op::BranchConditional | Op::Switch | Op::Function) {
            self.put(";");
        }
        self.out
    }

    fn put(&mut self, text: &str) -> &mut Self {
        self.out.text.push_str(text);
        self
    }

    fn focusing(&mut self, id: Id, write: impl FnOnce(&mut Self)) {
        let (start, earlier) = (self.out.text.len(), self.out.operands.len());
        write(self);
        if id == self.wanted && id != 0 && self.in_focus.is_none() {
            self.out.focus = start..self.out.text.len();
            self.in_focus = Some(self.out.operands[earlier..].to_vec());
        }
    }

    /// Writes a value, in parentheses if it binds less tightly than `least`.
    fn value(&mut self, id: Id, least: u8) {
        let value = self.statements.resolve(id);
        let inst = self.module.def(value).filter(|_| self.operands_left > 0);
        let Some(inst) = inst else { return self.out.text.push_str("...") };
        self.operands_left -= 1;
        self.focusing(value, |printer| {
            if printer.is_named(inst) {
                printer.out.operands.push(value);
                printer.put(&names::value(printer.module, value));
            } else if let (Op::Constant, float @ Some(_)) =
                (inst.op, printer.statements.float_in(id).filter(|_| id != value))
            {
                printer.constant(value, float);
            } else {
                printer.operation(inst, least);
            }
        });
    }

    fn is_named(&self, inst: &Inst) -> bool {
        match inst.op {
            Op::Variable | Op::FunctionParameter | Op::SpecConstant | Op::SpecConstantOp => true,
            Op::SpecConstantTrue | Op::SpecConstantFalse => true,
            _ => self.statements.is_temporary(inst.id),
        }
    }

    fn grouped(&mut self, binds: u8, least: u8, write: impl FnOnce(&mut Self)) {
        let (open, close) = if binds < least { ("(", ")") } else { ("", "") };
        write(self.put(open));
        self.put(close);
    }

    fn operation(&mut self, inst: &Inst, least: u8) {
        match syntax::of(self.module, inst) {
            Syntax::Infix(operator) => {
                let binds = syntax::precedence(operator).unwrap_or(0);
                self.grouped(binds, least, |printer| {
                    printer.value(inst.arg(0), binds);
                    printer.put(" ").put(operator).put(" ").value(inst.arg(1), binds + 1);
                });
            }
            Syntax::Prefix(operator) => self.grouped(PREFIX, least, |printer| {
                printer.put(operator).value(inst.arg(0), POSTFIX);
            }),
            Syntax::Call(name) => self.put(&name).arguments(&operands(inst)),
            Syntax::Other(_) => self.other(inst, least),
        }
    }

    fn other(&mut self, inst: &Inst, least: u8) {
        let (first, rest) = (inst.arg(0), inst.args_from(1));
        match inst.op {
            Op::Constant | Op::ConstantTrue | Op::ConstantFalse => self.constant(inst.id, None),
            Op::ConstantNull => self.out.text += &(names::of_type(self.module, inst.ty) + "(0)"),
            Op::Undef => self.out.text += "undefined",
            Op::Load | Op::SampledImage | Op::Image | Op::CopyObject => self.value(first, least),
            Op::AccessChain | Op::InBoundsAccessChain => self.access_chain(first, rest),
            Op::CompositeExtract => {
                self.value(first, POSTFIX);
                self.parts(self.module.type_of(first), rest);
            }
            Op::CompositeInsert => {
                self.put("with(").value(inst.arg(1), 0);
                self.put(", ").parts(inst.ty, inst.args_from(2));
                self.put(" = ").value(first, 0);
                self.put(")");
            }
            Op::VectorExtractDynamic => {
                self.value(first, POSTFIX);
                self.subscript(inst.arg(1));
            }
            Op::VectorShuffle => self.shuffle(inst),
            Op::CompositeConstruct | Op::ConstantComposite | Op::SpecConstantComposite => {
                self.construct(inst);
            }
            Op::Select => self.grouped(TERNARY, least, |printer| {
                printer.value(first, TERNARY + 1);
                printer.put(" ? ").value(inst.arg(1), TERNARY + 1);
                printer.put(" : ").value(inst.arg(2), TERNARY);
            }),
            Op::Phi => self.put("one_of").arguments(&operands(inst)),
            Op::Bitcast => {
                self.put(&format!("bitcast<{}>", names::of_type(self.module, inst.ty)));
                self.arguments(&[first]);
            }
            op => self.put(&syntax::as_function(op)).arguments(&operands(inst)),
        }
    }

    fn arguments(&mut self, ids: &[Id]) {
        self.list(ids, |printer, &id| printer.value(id, 0));
    }

    fn list<T>(&mut self, items: &[T], write: impl Fn(&mut Self, &T)) {
        self.put("(");
        for (position, item) in items.iter().take(MAX_ARGUMENTS).enumerate() {
            write(self.put(if position == 0 { "" } else { ", " }), item);
        }
        self.put(if items.len() > MAX_ARGUMENTS { ", ...)" } else { ")" });
    }

    fn constant(&mut self, id: Id, scalar: Option<Scalar>) {
        let bits = self.module.constant(id).unwrap_or(0);
        let text = match scalar.or(self.module.scalar_of(id)) {
            Some(Scalar::Bool) => (bits != 0).to_string(),
            Some(scalar @ Scalar::Float(16)) => format!("{:?}", as_written(scalar.value(bits))),
            Some(scalar @ Scalar::Float(32)) => format!("{:?}", scalar.value(bits) as f32),
            Some(scalar @ Scalar::Float(_)) => format!("{:?}", scalar.value(bits)),
            Some(scalar) => scalar.value(bits).to_string(),
            None => format!("{bits:#x}"),
        };
        self.put(&text);
    }

    fn construct(&mut self, inst: &Inst) {
        let (module, statements, parts) = (self.module, self.statements, inst.args());
        let is_splat = matches!(module.ty(inst.ty), Type::Vector(..))
            && module.part_count(inst.ty) == Some(parts.len() as u32)
            && parts.iter().all(|&part| part == inst.arg(0));
        let runs = if is_splat { vec![&parts[..1]] } else { statements.runs(module, inst) };
        let pieces = runs.iter().map(|run| {
            let picks = run.iter().filter_map(|&part| statements.component(module, part));
            match picks.collect::<Vec<_>>() {
                picks if picks.len() > 1 => Piece::Swizzle(picks),
                _ => Piece::Whole(run[0]),
            }
        });
        self.pieces(inst, &pieces.collect::<Vec<_>>());
    }

    fn shuffle(&mut self, inst: &Inst) {
        let (first, second, picks) = (inst.arg(0), inst.arg(1), inst.args_from(2));
        let width = self.module.part_count(self.module.type_of(first)).unwrap_or(4);
        let source = |pick: u32| if pick < width { (first, pick) } else { (second, pick - width) };
        let picks: Vec<(Id, u32)> = picks.iter().take(4).map(|&pick| source(pick)).collect();
        let runs = picks.chunk_by(|a, b| a.0 == b.0).map(|run| Piece::Swizzle(run.to_vec()));
        self.pieces(inst, &runs.collect::<Vec<_>>());
    }

    fn pieces(&mut self, inst: &Inst, pieces: &[Piece]) {
        if let [Piece::Swizzle(picks)] = pieces {
            return self.swizzle(picks);
        }
        let (module, float) = (self.module, self.statements.float_in(inst.id));
        self.put(&names::of_type_with(module, inst.ty, float)).list(pieces, |printer, piece| {
            match piece {
                Piece::Whole(id) if module.op(*id) == Op::Constant && float.is_some() => {
                    printer.constant(*id, float)
                }
                Piece::Whole(id) => printer.value(*id, 0),
                Piece::Swizzle(picks) => printer.swizzle(picks),
            }
        });
    }

    fn swizzle(&mut self, picks: &[(Id, u32)]) {
        let whole = picks[0].0;
        self.value(whole, POSTFIX);
        let width = self.module.part_count(self.module.type_of(whole)).unwrap_or(0);
        if !picks.iter().map(|pick| pick.1).eq(0..width) {
            let letters = picks.iter().map(|pick| COMPONENTS.get(pick.1 as usize).unwrap_or(&'_'));
            self.put(".").put(&letters.collect::<String>());
        }
    }

    fn access_chain(&mut self, base: Id, mut indices: &[Id]) {
        let module = self.module;
        let mut ty = module.pointer(base).map_or(0, |(_, pointee)| pointee);
        let is_block = module.decoration(ty, Decoration::Block).is_some()
            || module.decoration(ty, Decoration::BufferBlock).is_some();
        let member = indices.first().and_then(|&index| module.constant(index)).unwrap_or(0) as u32;
        match names::given_member(module, ty, member) {
            // The members of a block without an instance name are global names.
            Some(name) if is_block && names::given(module, base).is_none() => {
                self.put(&name);
                ty = module.part_type(ty, member);
                indices = indices.get(1..).unwrap_or_default();
            }
            _ => self.value(base, POSTFIX),
        }
        for &index in indices.iter().take(MAX_ARGUMENTS) {
            ty = match module.constant(self.statements.resolve(index)) {
                Some(index) => self.part(ty, index as u32),
                None => {
                    self.subscript(index);
                    module.part_type(ty, 0)
                }
            };
        }
    }

    fn subscript(&mut self, index: Id) {
        self.put("[").value(index, 0);
        self.put("]");
    }

    fn parts(&mut self, ty: Id, indices: &[u32]) {
        indices.iter().take(MAX_ARGUMENTS).fold(ty, |ty, &index| self.part(ty, index));
    }

    /// Writes the selection of one part of a composite type, and returns the part's type.
    fn part(&mut self, ty: Id, index: u32) -> Id {
        let module = self.module;
        let part = module.part_type(ty, index);
        let is_list = matches!(module.ty(part), Type::Array(..) | Type::RuntimeArray(_));
        let text = match (module.ty(ty), COMPONENTS.get(index as usize)) {
            (Type::Vector(..), Some(letter)) => format!(".{letter}"),
            // Compilers wrap an array in a struct with one unnamed member, which the author never
            // wrote.
            (Type::Struct([_]), _) if is_list && names::given_member(module, ty, 0).is_none() => {
                String::new()
            }
            (Type::Array(..), _)
                if module.part_count(ty) == Some(1)
                    && matches!(module.ty(part), Type::Struct(_)) =>
            {
                String::new()
            }
            (Type::Struct(_), _) => format!(".{}", names::member(self.module, ty, index)),
            _ => format!("[{index}]"),
        };
        self.put(&text);
        part
    }
}

/// The shortest decimal that rounds to this f16 value. It is probably what the author wrote: 0.1,
/// for example, and not 0.0999755859375.
fn as_written(value: f64) -> f64 {
    let mut candidates = (0..5).filter_map(|digits| format!("{value:.digits$e}").parse().ok());
    candidates.find(|&short| half::f16::from_f64(short).to_f64() == value).unwrap_or(value)
}

/// The values among an instruction's ids.
fn operands(inst: &Inst) -> Vec<Id> {
    let mut ids = Vec::new();
    inst.for_each_id(|at, id| {
        let is_value = match inst.op {
            Op::ExtInst | Op::FunctionCall => at > 0,
            Op::Phi => at % 2 == 0,
            _ => true,
        };
        ids.extend(is_value.then_some(id));
    });
    ids
}

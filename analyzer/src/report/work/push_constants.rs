//! Reads the bytes of push constants as the numbers that a shader takes them for.

use ulpscope_graph::module::{Id, Module, Scalar, Type};
use ulpscope_graph::names;
use ulpscope_graph::spirv::Decoration;

use crate::decimal::shortest_f32;
use crate::report::model::PushConstant;
use crate::report::value::{Number, Text};

/// The most parts of a block that are visited. A damaged module may declare any number.
const MAX_PARTS: usize = 1024;
/// A buffer's address is shown as a number.
const ADDRESS: Scalar = Scalar::Int { bits: 64, signed: false };

/// The layout of a block of push constants.
#[derive(Default)]
pub struct Block {
    members: Vec<Member>,
    parts_visited: usize,
}

/// A scalar, vector or matrix, or an array of them.
struct Member {
    name: Text,
    /// Each with its offset in bytes.
    scalars: Vec<(u32, Scalar)>,
}

/// A value in the block. The layout of a matrix is declared on the struct `member` that holds it.
#[derive(Clone, Copy)]
struct Part {
    ty: Id,
    offset: u32,
    member: (Id, u32),
}

impl Block {
    pub fn of(module: &Module, variable: Id) -> Block {
        let mut block = Block::default();
        if let Some((_, ty)) = module.pointer(variable) {
            block.add(module, "", Part { ty, offset: 0, member: (0, 0) });
        }
        block
    }

    /// The members that lie within `bytes`.
    pub fn read(&self, bytes: &[u8]) -> impl Iterator<Item = PushConstant> {
        self.members.iter().filter_map(|Member { name, scalars }| {
            let values = scalars.iter().map_while(|&(offset, scalar)| value(bytes, offset, scalar));
            let (name, values): (_, Vec<Number>) = (name.clone(), values.collect());
            (!values.is_empty()).then(|| PushConstant { name, offset: scalars[0].0, values })
        })
    }

    /// `None` where the layout cannot be followed, which ends the value that holds the part.
    fn add(&mut self, module: &Module, name: &str, part: Part) -> Option<()> {
        self.parts_visited += 1;
        if self.parts_visited > MAX_PARTS {
            return None;
        }
        let Part { ty, offset, member: (structure, position) } = part;
        let of_member = |kind| module.member_decoration(structure, position, kind);
        let at = |index: u32, stride: u32| offset.checked_add(index.checked_mul(stride)?);
        match module.ty(ty) {
            Type::Scalar(scalar) => self.push(name, offset, scalar),
            Type::Pointer(..) => self.push(name, offset, ADDRESS),
            Type::Vector(_, count) => {
                let scalar = module.scalar(ty)?;
                for index in 0..count.min(4) {
                    self.push(name, at(index, width(scalar))?, scalar);
                }
            }
            Type::Matrix(column, columns) => {
                let (scalar, rows) = (module.scalar(ty)?, module.part_count(column)?);
                let mut strides = [*of_member(Decoration::MatrixStride)?.first()?, width(scalar)];
                if of_member(Decoration::RowMajor).is_some() {
                    strides.reverse();
                }
                for column in 0..columns.min(4) {
                    for row in 0..rows.min(4) {
                        let down = row.checked_mul(strides[1])?;
                        self.push(name, at(column, strides[0])?.checked_add(down)?, scalar);
                    }
                }
            }
            Type::Array(element, _) => {
                let stride = *module.decoration(ty, Decoration::ArrayStride)?.first()?;
                let has_members = matches!(module.ty(element), Type::Struct(_));
                for index in 0..module.part_count(ty)? {
                    let name = if has_members { &format!("{name}[{index}]") } else { name };
                    self.add(
                        module,
                        name,
                        Part { ty: element, offset: at(index, stride)?, ..part },
                    )?;
                }
            }
            Type::Struct(members) => {
                for (index, &member) in (0..).zip(members) {
                    let start =
                        *module.member_decoration(ty, index, Decoration::Offset)?.first()?;
                    let (own, offset) = (names::member(module, ty, index), at(1, start)?);
                    let name = if name.is_empty() { own } else { format!("{name}.{own}") };
                    self.add(module, &name, Part { ty: member, offset, member: (ty, index) });
                }
            }
            _ => return None,
        }
        Some(())
    }

    fn push(&mut self, name: &str, offset: u32, scalar: Scalar) {
        let name = Text::new(name);
        match self.members.last_mut().filter(|last| last.name == name) {
            Some(last) => last.scalars.push((offset, scalar)),
            None => self.members.push(Member { name, scalars: vec![(offset, scalar)] }),
        }
    }
}

/// In bytes.
fn width(scalar: Scalar) -> u32 {
    match scalar {
        Scalar::Float(bits) | Scalar::Int { bits, .. } => (bits / 8).clamp(1, 8),
        Scalar::Bool => 4,
    }
}

fn value(bytes: &[u8], offset: u32, scalar: Scalar) -> Option<Number> {
    let bytes = bytes.get(offset as usize..)?.get(..width(scalar) as usize)?;
    let is_negative = matches!(scalar, Scalar::Int { signed: true, .. }) && *bytes.last()? > 127;
    let mut extended = [if is_negative { u8::MAX } else { 0 }; 8];
    extended[..bytes.len()].copy_from_slice(bytes);
    let number = scalar.value(u64::from_le_bytes(extended));
    Some(Number(shortest_f32(number).filter(|_| scalar == Scalar::Float(32)).unwrap_or(number)))
}

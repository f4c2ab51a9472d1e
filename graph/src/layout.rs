//! Where the scalars of a block lie in its buffer.

use rspirv::spirv::Decoration;

use crate::module::{Id, Module, Scalar, Type};

/// A buffer's address counts as a number.
const ADDRESS: Scalar = Scalar::Int { bits: 64, signed: false };

/// One step from a block towards a scalar. Vectors, matrices and arrays of them take none.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Member(Id, u32),
    /// Of an array of structs.
    Element(u32),
}

/// Calls `visit` with the way to each scalar of a type that lies within `bytes`, and with its offset.
/// A value whose layout cannot be followed ends there.
pub fn for_each_scalar(
    module: &Module,
    ty: Id,
    bytes: usize,
    visit: impl FnMut(&[Step], usize, Scalar),
) {
    // A damaged module may declare any number of parts, all at one offset.
    let parts_left = bytes.saturating_mul(4).saturating_add(1024);
    Walk { module, bytes, parts_left, way: Vec::new(), visit }.add(ty, 0, (0, 0));
}

struct Walk<'m, V> {
    module: &'m Module<'m>,
    bytes: usize,
    parts_left: usize,
    way: Vec<Step>,
    visit: V,
}

impl<V: FnMut(&[Step], usize, Scalar)> Walk<'_, V> {
    /// The layout of a matrix is declared on the struct `member` that holds it.
    fn add(&mut self, ty: Id, offset: usize, member: (Id, u32)) -> Option<()> {
        let module = self.module;
        self.parts_left = self.parts_left.checked_sub(1).filter(|_| offset < self.bytes)?;
        let of_member = |kind| module.member_decoration(member.0, member.1, kind);
        let at = |index: u32, stride: u32| {
            offset.checked_add((index as usize).checked_mul(stride as usize)?)
        };
        match module.ty(ty) {
            Type::Scalar(scalar) => self.push(offset, scalar)?,
            Type::Pointer(..) => self.push(offset, ADDRESS)?,
            Type::Vector(_, count) => {
                let scalar = module.scalar(ty)?;
                for index in 0..count.min(4) {
                    self.push(at(index, scalar.bytes())?, scalar)?;
                }
            }
            Type::Matrix(column, columns) => {
                let (scalar, rows) = (module.scalar(ty)?, module.part_count(column)?);
                let mut strides = [*of_member(Decoration::MatrixStride)?.first()?, scalar.bytes()];
                if of_member(Decoration::RowMajor).is_some() {
                    strides.reverse();
                }
                for column in 0..columns.min(4) {
                    for row in 0..rows.min(4) {
                        let down = row.checked_mul(strides[1])? as usize;
                        self.push(at(column, strides[0])?.checked_add(down)?, scalar)?;
                    }
                }
            }
            Type::Array(element, _) | Type::RuntimeArray(element) => {
                let stride = *module.decoration(ty, Decoration::ArrayStride)?.first()?;
                let has_members = matches!(module.ty(element), Type::Struct(_));
                for index in 0..module.part_count(ty).unwrap_or(u32::MAX) {
                    self.through(
                        has_members.then_some(Step::Element(index)),
                        element,
                        at(index, stride)?,
                        member,
                    )?;
                }
            }
            Type::Struct(members) => {
                for (index, &member) in (0..).zip(members) {
                    let start =
                        *module.member_decoration(ty, index, Decoration::Offset)?.first()?;
                    self.through(Some(Step::Member(ty, index)), member, at(1, start)?, (ty, index));
                }
            }
            Type::Other => return None,
        }
        Some(())
    }

    fn through(
        &mut self,
        step: Option<Step>,
        ty: Id,
        offset: usize,
        member: (Id, u32),
    ) -> Option<()> {
        let depth = self.way.len();
        self.way.extend(step);
        let added = self.add(ty, offset, member);
        self.way.truncate(depth);
        added
    }

    fn push(&mut self, offset: usize, scalar: Scalar) -> Option<()> {
        let fits = offset.checked_add(scalar.bytes() as usize)? <= self.bytes;
        (fits && scalar.bytes() <= 8).then(|| (self.visit)(&self.way, offset, scalar))
    }
}

/// The number at the start of some bytes, which [`for_each_scalar`] has found to hold it.
pub fn read(bytes: &[u8], scalar: Scalar) -> f64 {
    let (mut whole, width) = ([0; 8], scalar.bytes() as usize);
    whole[..width].copy_from_slice(&bytes[..width]);
    let (bits, unused) = (u64::from_le_bytes(whole), 64 - 8 * width as u32);
    match scalar {
        Scalar::Int { signed: true, .. } => ((bits << unused).cast_signed() >> unused) as f64,
        _ => scalar.value(bits),
    }
}

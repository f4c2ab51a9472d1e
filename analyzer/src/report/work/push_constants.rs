//! Reads the bytes of push constants as the numbers that a shader takes them for.

use ulpscope_graph::layout::{self, Step};
use ulpscope_graph::module::{Id, Module, Scalar};
use ulpscope_graph::names;

use crate::decimal::shortest_f32;
use crate::report::model::PushConstant;
use crate::report::value::{Number, Text};

/// No driver takes more.
const MAX_BYTES: usize = 4096;

/// The layout of a block of push constants.
#[derive(Default)]
pub struct Block {
    members: Vec<Member>,
}

/// A scalar, vector or matrix, or an array of them.
struct Member {
    name: Text,
    /// Each with its offset in bytes.
    scalars: Vec<(usize, Scalar)>,
}

impl Block {
    pub fn of(module: &Module, variable: Id) -> Block {
        let (mut members, mut last_way) = (Vec::<Member>::new(), Vec::new());
        let ty = module.pointer(variable).map_or(0, |(_, ty)| ty);
        layout::for_each_scalar(module, ty, MAX_BYTES, |way, offset, scalar| {
            match members.last_mut() {
                Some(member) if way == last_way => member.scalars.push((offset, scalar)),
                _ => {
                    members
                        .push(Member { name: name(module, way), scalars: vec![(offset, scalar)] });
                    last_way = way.to_vec();
                }
            }
        });
        Block { members }
    }

    /// The members that lie within `bytes`.
    pub fn read(&self, bytes: &[u8]) -> impl Iterator<Item = PushConstant> {
        self.members.iter().filter_map(|Member { name, scalars }| {
            let values = scalars.iter().map_while(|&(offset, scalar)| value(bytes, offset, scalar));
            let (name, values): (_, Vec<Number>) = (name.clone(), values.collect());
            (!values.is_empty()).then(|| PushConstant { name, offset: scalars[0].0 as u32, values })
        })
    }
}

fn name(module: &Module, way: &[Step]) -> Text {
    let steps = way.iter().map(|step| match *step {
        Step::Member(structure, index) => format!(".{}", names::member(module, structure, index)),
        Step::Element(index) => format!("[{index}]"),
    });
    Text::new(String::from_iter(steps).trim_start_matches('.'))
}

fn value(bytes: &[u8], offset: usize, scalar: Scalar) -> Option<Number> {
    let value = layout::read(bytes.get(offset..offset + scalar.bytes() as usize)?, scalar);
    Some(Number(shortest_f32(value).filter(|_| scalar == Scalar::Float(32)).unwrap_or(value)))
}

//! How a shader finds the log, its program's region and its command's sheet.

use rspirv::spirv::{Decoration, Op, StorageClass};
use ulpscope_graph::Error;
use ulpscope_graph::bindings::Bindings;
use ulpscope_trace::layout::{entry, log, sheet};

use super::buffer::{Access, Loads, Memory, block_of};
use crate::emit::{Builder, Register, U, push};
use crate::module::{Id, Inst, Type};
use crate::options::Channel;
use crate::plan::Plan;

/// These bits of an address are 0, which no compiler can know.
const ZERO_BITS: u32 = 15;

/// What a record is written with.
pub struct Log {
    pub memory: Memory,
    /// `None` if it has to be read from the log itself.
    pub capacity: Option<U>,
    pub program: U,
}

#[derive(Clone, Copy)]
pub struct Buffer {
    access: Access,
    source: Source,
}

#[derive(Clone, Copy)]
enum Source {
    /// Two words of the log's address, two of the region's, and the program's id.
    Constants([U; 5]),
    Sheets {
        sender: Sender,
        /// Which of the command's sheets is this stage's.
        number: u32,
        /// The addresses of the command's sheets and of the region, once they have been read.
        sheets: [Register; 2],
        region: [Register; 2],
    },
}

#[derive(Clone, Copy)]
enum Sender {
    /// A block of push constants whose last member is ours. An entry point may have only one block,
    /// so it takes the place of the application's, if there is one.
    Push { variable: Id, member: u32, replaced: Option<Id> },
    /// A storage buffer that starts with the sheets.
    Descriptor(Id),
}

impl Buffer {
    /// The global variables that this declares are added to `variables`.
    pub fn new(
        b: &mut Builder,
        plan: &Plan,
        loads: Loads,
        variables: &mut Vec<Id>,
    ) -> Result<Buffer, Error> {
        let (sender, access) = match plan.surroundings.channel {
            Channel::Constants => {
                let blanks = [(); 5].map(|()| U(b.global(Op::Constant, b.u32, &[0])));
                return Ok(Buffer {
                    access: Access::by_address(b, loads),
                    source: Source::Constants(blanks),
                });
            }
            Channel::Push { offset } => {
                (push_block(b, plan, offset)?, Access::by_address(b, loads))
            }
            Channel::Set { index } => (
                Sender::Descriptor(storage_buffer(b, index, 0, false).0),
                Access::by_address(b, loads),
            ),
            Channel::SetWithoutAddresses { index } => {
                let memory = storage_buffer(b, index, 1, !plan.is_mute());
                variables.push(memory.0);
                (
                    Sender::Descriptor(storage_buffer(b, index, 0, false).0),
                    Access::within(b, memory, loads),
                )
            }
        };
        let (Sender::Push { variable, .. } | Sender::Descriptor(variable)) = sender;
        variables.push(variable);
        let number = match plan.entries[..] {
            [entry] => sheet::of(entry.stage),
            _ => None,
        };
        let number = number.ok_or(Error::Unsupported(
            "a sheet for a ray tracing stage, or for several entry points",
        ))? as u32;
        let [sheets, region] = [(); 2].map(|()| {
            [(); 2].map(|()| {
                variables.push(b.variable(StorageClass::Private, b.u32));
                Register(variables[variables.len() - 1])
            })
        });
        Ok(Buffer { access, source: Source::Sheets { sender, number, sheets, region } })
    }

    pub fn uses_addresses(self) -> bool {
        self.access.uses_addresses()
    }

    /// The constants that [`crate::Rewritten::bind`] fills in, in its order.
    pub fn blanks(self) -> Option<[Id; 5]> {
        let Source::Constants(blanks) = self.source else { return None };
        Some(blanks.map(|blank| blank.0))
    }

    /// Reads the addresses, which an invocation has to do before it uses the buffer. Gives the first
    /// four words of [`log`]. The extent may be left out, unless the invocation `needs_extent`.
    pub fn open(self, b: &mut Builder, needs_extent: bool) -> [U; 4] {
        let Source::Sheets { sender, number, sheets, region } = self.source else {
            return self.log(b).memory.load(b, 0, 0..4);
        };
        let (class, variable, path, count) = match sender {
            Sender::Push { variable, member, .. } => {
                (StorageClass::PushConstant, variable, vec![member], 2)
            }
            Sender::Descriptor(variable) => {
                (StorageClass::StorageBuffer, variable, vec![0, sheet::OWN_ADDRESS], 4)
            }
        };
        // The vector is loaded whole. Older validation layers follow a chain through the
        // application's block in place of ours, and crash if it leads into a scalar there.
        let vector = b.vector_type(b.u32, count);
        let indices = path.into_iter().map(|index| b.lit::<U>(index).0);
        let args = Vec::from_iter([variable].into_iter().chain(indices));
        let pointer = b.pointer_type(class, vector);
        let pointer = b.value(Op::AccessChain, pointer, &args);
        let whole = b.value(Op::Load, vector, &[pointer]);
        let address = [0, 1].map(|word| U(b.extract(b.u32, whole, word)));
        let own = self.access.at(b, address, number * sheet::ENTRIES);
        let words = own.load(b, sheet::START, 0..4);
        for word in 0..2 {
            b.set(sheets[word], address[word]);
            b.set(region[word], words[word]);
        }
        let mut header = [b.and(words[0], ZERO_BITS); 4];
        (header[log::SEED], header[log::FRAME]) = (words[sheet::SEED], words[sheet::FRAME]);
        if needs_extent {
            header[log::EXTENT] = own.load_word(b, sheet::LARGEST, entry::KEY as u32);
        }
        header
    }

    pub fn at(self, b: &mut Builder, address: [U; 2]) -> Memory {
        self.access.at(b, address, 0)
    }

    /// `None` if the shader does not learn its command.
    pub fn sheet(self, b: &mut Builder) -> Option<Memory> {
        let Source::Sheets { number, sheets, .. } = self.source else { return None };
        let address = sheets.map(|register| b.get(register));
        Some(self.access.at(b, address, number * sheet::ENTRIES))
    }

    /// A zero from a load that the compiler has to keep, and keep in its place.
    pub fn volatile_zero(self, b: &mut Builder) -> U {
        let Some(sheet) = self.sheet(b) else {
            return self.log(b).memory.load_volatile(b, log::ZERO as u32);
        };
        let address = sheet.load_volatile(b, sheet::START * 4);
        b.and(address, ZERO_BITS)
    }

    pub fn region(self, b: &mut Builder) -> Memory {
        let address = match self.source {
            Source::Constants([_, _, low, high, _]) => [low, high],
            Source::Sheets { region, .. } => region.map(|register| b.get(register)),
        };
        self.access.at(b, address, 0)
    }

    pub fn log(self, b: &mut Builder) -> Log {
        if let Source::Constants([low, high, .., program]) = self.source {
            return Log { memory: self.at(b, [low, high]), capacity: None, program };
        }
        let words = self.sheet(b).map_or([b.lit(0); 4], |sheet| sheet.load(b, sheet::LOG, 0..4));
        let memory = self.at(b, [words[0], words[1]]);
        Log { memory, capacity: Some(words[sheet::CAPACITY]), program: words[sheet::PROGRAM] }
    }

    /// The application's block of push constants, if ours has taken its place.
    pub fn replaced(self) -> Option<Id> {
        match self.source {
            Source::Sheets { sender: Sender::Push { replaced, .. }, .. } => replaced,
            _ => None,
        }
    }

    /// Copies an instruction of the application, which now finds its push constants in our block.
    pub fn copy(self, b: &mut Builder, inst: &Inst) {
        let Source::Sheets { sender: Sender::Push { variable, member: count, replaced }, .. } =
            self.source
        else {
            return b.copy(inst);
        };
        if replaced != Some(inst.arg(0)) || inst.op != Op::Load && !inst.is_access_chain() {
            return b.copy(inst);
        }
        if inst.is_access_chain() {
            return push(&mut b.code, inst.op, &[inst.ty, inst.id, variable], inst.args_from(1));
        }
        let members = (0..count).map(|index| {
            let ty = b.module.part_type(inst.ty, index);
            let (pointer, index) =
                (b.pointer_type(StorageClass::PushConstant, ty), b.lit::<U>(index));
            let member = b.value(Op::AccessChain, pointer, &[variable, index.0]);
            b.value(Op::Load, ty, &[member])
        });
        let members: Vec<Id> = members.collect();
        push(&mut b.code, Op::CompositeConstruct, &[inst.ty, inst.id], &members);
    }
}

/// Gives the variable and its block.
fn storage_buffer(b: &mut Builder, set: u32, binding: u32, is_written: bool) -> (Id, Id) {
    b.require_extension("SPV_KHR_storage_buffer_storage_class");
    let block = block_of(b, b.u32, 4);
    if !is_written {
        b.decorate_member(block, 0, Decoration::NonWritable, &[]);
    }
    let variable = b.variable(StorageClass::StorageBuffer, block);
    b.decorate(variable, Decoration::DescriptorSet, &[set]);
    b.decorate(variable, Decoration::Binding, &[binding]);
    (variable, block)
}

/// Declares the application's push constants again, with an address after them.
fn push_block(b: &mut Builder, plan: &Plan, offset: u32) -> Result<Sender, Error> {
    let (module, bindings) = (plan.module, Bindings::of(plan.module, plan.entries[0]));
    if bindings.push_block_escapes || bindings.push_bytes > offset {
        return Err(Error::Unsupported("push constants that leave no room for the audit's own"));
    }
    let own =
        bindings.push_block.and_then(|variable| module.pointer(variable)).map_or(0, |(_, ty)| ty);
    let members = if let Type::Struct(members) = module.ty(own) { members } else { &[] };
    let (address, member) = (b.vector_type(b.u32, 2), members.len() as u32);
    let block = b.global(Op::TypeStruct, 0, &[members, &[address]].concat());
    b.decorate(block, Decoration::Block, &[]);
    b.decorate_member(block, member, Decoration::Offset, &[offset]);
    for index in 0..member {
        use Decoration::{ColMajor, MatrixStride, Offset, RowMajor};
        for kind in [Offset, MatrixStride, RowMajor, ColMajor] {
            module
                .member_decoration(own, index, kind)
                .into_iter()
                .for_each(|args| b.decorate_member(block, index, kind, args));
        }
    }
    let variable = b.variable(StorageClass::PushConstant, block);
    // An interface may list a block that the code never uses.
    let is_block = |&id: &Id| matches!(module.pointer(id), Some((StorageClass::PushConstant, _)));
    let listed = plan.entries[0].interface.iter().copied().find(is_block);
    Ok(Sender::Push { variable, member, replaced: bindings.push_block.or(listed) })
}

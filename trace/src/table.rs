//! What the instrumenter tells the analyzer about one rewritten shader.
//!
//! Instructions are named by their word offset in the original module. Stored traces depend on
//! the order of fields and variants here: append, and never reorder.

use serde::{Deserialize, Serialize};
pub use ulpscope_model::Operation;

use crate::relay::Relay;
use crate::storage::Storage;
use crate::work::Port;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Table {
    /// Operations that can be blamed, each once for every call path that leads to it. Index 0 is a
    /// placeholder that stands for "no site".
    pub sites: Vec<Site>,
    pub sinks: Vec<Sink>,
    pub segments: Vec<Segment>,
    /// Places where a shadow restarts from the real value.
    pub restarts: Vec<Restart>,
    /// Entries in the program's hash table of findings; a power of two.
    pub finding_entries: u32,
    /// Whether the shader has a scatter of damaged pixels.
    pub has_scatter: bool,
    /// Whether fragments that fail the depth or stencil test may be counted.
    pub counts_hidden_fragments: bool,
    /// The execution modes of the entry point, for 16, 32 and 64 bits.
    pub float_controls: [FloatControls; 3],
    /// The call paths, in the order of their sites. Empty if the sites do not tell them apart.
    pub contexts: Vec<CallContext>,
    /// By word offset, in order: the modes of the instructions that [`Site::strict`] cannot describe.
    pub modes: Vec<(u32, InstructionMode)>,
    /// How it sends its shadows to the fragment shader, or is sent them as that.
    pub relay: Option<Relay>,
    /// In a sender, the store at which a report shows each scalar of the relay.
    pub sent: Vec<u32>,
    pub storages: Vec<Storage>,
    /// Where its [history](crate::storage) comes from: either attachments that it blends into, or
    /// descriptors with values that it updates.
    pub followed: Vec<Port>,
}

/// One function, as one path of calls reaches it. Its sites end where the next context's begin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CallContext {
    pub first_site: u32,
    /// The first site of the function's first context. [`Check::site`] names the sites of that one.
    pub first_sampled_site: u32,
    /// The index of the caller's context and the word offset of the call. An entry point has none.
    pub call: Option<(u32, u32)>,
}

/// What one instruction's decorations, or its entry point's defaults, say about its arithmetic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct InstructionMode {
    /// From FPRoundingMode, which wins over the entry point's [`FloatControls`].
    pub rounding: Option<Direction>,
    pub permits: Permissions,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Direction {
    NearestEven,
    TowardZero,
    TowardPositive,
    TowardNegative,
}

/// What fast math lets a compiler do to an instruction. Each flag of FPFastMathMode stands alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Permissions {
    /// AllowRecip: divide by multiplying with the reciprocal.
    pub reciprocal: bool,
    /// AllowContract: fuse it with an operation that feeds it.
    pub contract: bool,
    /// AllowReassoc: change the order of a chain of operations.
    pub reassociate: bool,
    /// AllowTransform: apply any identity of real numbers.
    pub transform: bool,
    /// NSZ: treat -0 and +0 as one number.
    pub no_signed_zeros: bool,
}

impl InstructionMode {
    /// The mode of an instruction that has NoContraction, or no decoration at all.
    pub fn usual(strict: bool) -> InstructionMode {
        let permits = Permissions {
            reciprocal: !strict,
            contract: !strict,
            reassociate: !strict,
            transform: !strict,
            no_signed_zeros: true,
        };
        InstructionMode { rounding: None, permits }
    }

    /// Whether the compiler must leave the operation as it is written.
    pub fn is_strict(self) -> bool {
        let Permissions { reciprocal, contract, reassociate, transform, .. } = self.permits;
        !(reciprocal || contract || reassociate || transform)
    }
}

impl Table {
    pub fn mode_of(&self, site: &Site) -> InstructionMode {
        let found = self.modes.binary_search_by_key(&site.offset, |&(offset, _)| offset);
        found.map_or(InstructionMode::usual(site.strict), |index| self.modes[index].1)
    }

    /// `None` for a sink that measures the shadows.
    pub fn storage_of(&self, sink: u32) -> Option<&Storage> {
        self.storages.iter().find(|storage| storage.sink == sink)
    }

    fn context_of(&self, site: u32) -> Option<&CallContext> {
        self.contexts[..self.contexts.partition_point(|it| it.first_site <= site)].last()
    }

    /// The word offsets of the calls that lead to a site, the innermost first.
    pub fn calls_to(&self, site: u32) -> Vec<u32> {
        let innermost = self.context_of(site).and_then(|context| context.call);
        let outer = |&(caller, _): &(u32, u32)| self.contexts.get(caller as usize)?.call;
        let calls = std::iter::successors(innermost, outer).take(self.contexts.len());
        calls.map(|(_, offset)| offset).collect()
    }

    /// The site by which a [`Check`] names the same operation. It stands for all call paths.
    pub fn sampled_as(&self, site: u32) -> u32 {
        self.context_of(site).map_or(site, |it| site - it.first_site + it.first_sampled_site)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FloatControls {
    pub denorm_preserve: bool,
    pub denorm_flush: bool,
    pub round_to_even: bool,
    pub round_to_zero: bool,
    pub preserve_inf_nan: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Site {
    pub offset: u32,
    pub op: Operation,
    /// Of the result.
    pub precision: Precision,
    /// NoContraction, or an FPFastMathMode that allows no contraction or rearrangement.
    pub strict: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Precision {
    Mediump,
    F16,
    F32,
    F64,
    MediumpInt,
}

/// A place where a number becomes behaviour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sink {
    /// The instruction; for an output, its last store.
    pub offset: u32,
    pub kind: SinkKind,
}

/// What a sink does with its number, which gives the unit of its damage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum SinkKind {
    /// Steps of the attachment's format.
    Color { location: u32 },
    /// Steps of a 16-bit depth buffer.
    Depth,
    /// Pixels.
    Position,
    /// Texels.
    TexCoord,
    /// Absolute error, to be held against the scale of this group of stores.
    Store { scale: u8 },
    /// As `Store`, for an output that the next stage reads.
    Varying { scale: u8 },
    /// A comparison that steers a branch.
    Branch,
    /// A conversion to integer, or a rounding that sits on a knife edge.
    Conversion,
    /// A mediump integer that is used as an index or a coordinate, or is stored.
    Integer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Restart {
    pub offset: u32,
    pub reason: RestartReason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum RestartReason {
    /// The shadow of a workgroup variable does not fit the device's limit.
    WorkgroupLimit,
    /// A variable is reached through a pointer that cannot be followed.
    Pointer,
    /// A value or variable has too many components.
    TooLarge,
    /// The bits of a float are used as an integer.
    Bits,
    /// An operation that has no shadow, such as a cooperative matrix product.
    Operation,
    /// The next stage is not a fragment shader that was compiled and audited with this one.
    StagesApart,
    /// The device has no location left for a carrier.
    NoSpareVarying,
    /// The fragment shader reads a varying at a computed index or position, or copies its memory.
    VaryingUse,
}

/// A run of operations whose values one invocation captures together.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    pub values: Vec<Value>,
    /// In program order.
    pub checks: Vec<Check>,
}

/// One scalar in a segment.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Value {
    /// What the application computed. An f16 is widened to f32.
    pub real: Place,
    /// The captured word with the narrow shadow, where that can differ from the real value.
    pub narrow: Option<u8>,
    pub origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Place {
    Constant(f64),
    /// Index of a captured word.
    F32(u8),
    /// Index of the low word; the high word follows.
    F64(u8),
    I32(u8),
    U32(u8),
}

/// Where a value comes from, as far as a compiler could see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    /// A constant, an input or memory: there is nothing to fuse it with.
    Leaf,
    /// A result of this check of the segment.
    Check(u16),
    /// The result of an operation outside the segment; `None` behind a phi, variable or call.
    Hidden(Option<Operation>),
}

/// One operation's operands and results, as indices into [`Segment::values`].
///
/// A component-wise operation has one check per component, and a matrix product has one
/// [`Operation::Dot`] per component. Matrices are column-major.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Check {
    pub site: u32,
    pub op: Operation,
    /// The number of scalars in each operand; 0 where there is none.
    pub shape: [u8; 3],
    /// The scalars of each operand in turn, then the results.
    pub values: Vec<u8>,
}

impl Check {
    pub fn operands(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = self.values.as_slice();
        self.shape.iter().filter(|&&n| n > 0).map_while(move |&n| {
            let (operand, tail) = rest.split_at_checked(n.into())?;
            rest = tail;
            Some(operand)
        })
    }

    pub fn results(&self) -> &[u8] {
        let operands: usize = self.shape.iter().map(|&n| usize::from(n)).sum();
        self.values.get(operands..).unwrap_or_default()
    }
}

impl Value {
    /// The real value, given a witness's captured words.
    pub fn real(&self, captured: &[u32]) -> f64 {
        self.real.read(captured)
    }

    /// The narrow shadow, given a witness's captured words.
    pub fn narrow(&self, captured: &[u32]) -> f64 {
        let place = match (self.narrow, self.real) {
            (None, real) => real,
            (Some(word), Place::I32(_)) => Place::I32(word),
            (Some(word), Place::U32(_)) => Place::U32(word),
            (Some(word), _) => Place::F32(word),
        };
        place.read(captured)
    }
}

impl Place {
    fn read(self, captured: &[u32]) -> f64 {
        // Trailing zeros are not stored.
        let word = |index: usize| captured.get(index).copied().unwrap_or(0);
        match self {
            Place::Constant(value) => value,
            Place::F32(at) => f32::from_bits(word(at.into())).into(),
            Place::F64(at) => {
                let at = usize::from(at);
                f64::from_bits(u64::from(word(at)) | u64::from(word(at + 1)) << 32)
            }
            Place::I32(at) => (word(at.into()) as i32).into(),
            Place::U32(at) => word(at.into()).into(),
        }
    }
}
